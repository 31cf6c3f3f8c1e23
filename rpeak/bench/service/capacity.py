"""How many streams one worker carries, and whether one stream's work holds up the others."""

import contextlib
import functools
import time
from pathlib import Path

import psutil

from detectors.base import Peak
from detectors.registry import create_detector
from rpeak.bench.options import BenchOptions
from rpeak.bench.service.listener import Arrival, Listener
from rpeak.bench.service.paths import SETTLE_S, Figures, latency_figures, ratio, start_relay
from rpeak.bench.service.ward import FS, Bed, Ward, calibrate, patient_signal, play
from rpeak.children import WorkerChild
from rpeak.output import format_table, progress
from streamer.system_time import unix_ns

STREAMS = {"relay": (10, 100, 300, 500), "ica": (10, 100, 300, 500), "net": (10, 50, 100, 200)}
NEIGHBOURS = 50
JOINERS = 40


def run(options: BenchOptions) -> Figures:
    seconds = 2 if options.quick else 12
    cases = [
        (name, count)
        for name, counts in STREAMS.items()
        if name == "relay" or name in options.detectors
        for count in (counts[:1] if options.quick else counts)
    ]
    load = [
        {"detector": name} | _measure(name, count, seconds)
        for name, count in progress(cases, desc="capacity", unit="run")
    ]
    relay = {row["streams"]: row for row in load if row["detector"] == "relay"}
    for row in load:
        row["ratio"] = ratio(row, relay[row["streams"]]) if row["streams"] in relay else None
    count, joiners = (4, 2) if options.quick else (NEIGHBOURS, JOINERS)
    isolation = {
        "undisturbed": _measure("ica", count, seconds),
        f"{joiners} streams join": _measure("ica", count, seconds, joiners),
        "cluster runs too": _measure("ica,cluster", count, seconds),
    }
    for row in isolation.values():
        row["ratio"] = ratio(row, isolation["undisturbed"], "p99_ms")
    return {"load": load, "isolation": isolation}


def render(result: Figures) -> str:
    keys = ("streams", "events", "lost", "late", "p50_ms", "p99_ms", "max_ms", "growth_ms", "cores")
    header = [key.replace("_", " ") for key in keys]
    load = [[row["detector"], *(row[key] for key in keys), row["ratio"]] for row in result["load"]]
    isolation = [
        [name, *(row[key] for key in keys), row["ratio"]]
        for name, row in result["isolation"].items()
    ]
    return (
        "Capacity of one worker: simulated 12 leads, 1000 Hz, 20 ms messages\n"
        f"{format_table(['', *header, 'p50 / relay'], load)}\n\n"
        "The beats of running ica streams, while the worker has other work\n"
        f"{format_table(['', *header, 'p99 / undisturbed'], isolation)}"
    )


def plot(result: Figures, folder: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for name, colour in zip(STREAMS, ("#777777", "#0072b2", "#d55e00"), strict=True):
        rows = [row for row in result["load"] if row["detector"] == name]
        for key, style, label in (("p50_ms", "-", "median"), ("p99_ms", ":", "p99")):
            if rows:
                points = [row["streams"] for row in rows], [row[key] for row in rows]
                axes.plot(*points, style, marker="o", color=colour, label=f"{name}, {label}")
    axes.set(xlabel="Streams (12 leads, 1000 Hz, 20 ms messages)", ylabel="Pipeline latency (ms)")
    axes.set(yscale="log", title="Latency against the load on one worker")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(folder / "capacity.png", dpi=110)


def _measure(detectors: str, count: int, seconds: float, joiners: int = 0) -> Figures:
    """Play `count` streams, and time the first detector's beats."""
    is_relay = detectors == "relay"
    # The relay passes on about one message a beat. A prime keeps it from picking the same beds.
    server = start_relay(41) if is_relay else WorkerChild("--detector", detectors)
    with (
        server,
        Listener(server.events) as listener,
        contextlib.closing(Ward(server.samples, count + joiners)) as ward,
    ):
        beds = ward.beds[:count]
        listener.wait_until_ready()
        calibrate(beds, None if is_relay else server.events)
        time.sleep(SETTLE_S)
        process = psutil.Process(server.process.pid)
        cpu_s, started_ns = sum(process.cpu_times()[:2]), unix_ns()
        behind_ms = play(beds, seconds, ward.beds[count:])
        cores = (sum(process.cpu_times()[:2]) - cpu_s) / seconds
        time.sleep(1)
        arrivals = listener.arrivals()
    detector, names = detectors.partition(",")[0], {bed.name for bed in beds}
    arrivals = [a for a in arrivals if a.stream in names and a.detector in (None, detector)]
    timed = [arrival for arrival in arrivals if arrival.sent_ns > started_ns]
    return latency_figures(timed) | {
        "streams": count,
        "lost": None if is_relay else _count_lost(detector, beds, arrivals),
        "late": sum(arrival.late for arrival in timed),
        "growth_ms": _growth_ms(timed) + behind_ms,
        "cores": cores,
    }


def _growth_ms(arrivals: list[Arrival]) -> float:
    """A growing backlog shows as a last third that is slower than the first."""
    third = max(1, len(arrivals) // 3)
    first, last = (
        latency_figures(part)["p50_ms"] for part in (arrivals[:third], arrivals[-third:])
    )
    return last - first if arrivals else 0


def _count_lost(detector: str, beds: list[Bed], arrivals: list[Arrival]) -> int:
    """Peaks that the same detector gives offline, but that never arrived."""
    expected = {
        (bed.name, peak.sample)
        for bed in beds
        for peak in _offline_peaks(detector, bed.patient)
        if peak.decided < bed.sent
    }
    return len(expected - {(arrival.stream, arrival.sample) for arrival in arrivals})


@functools.cache
def _offline_peaks(detector: str, patient: int) -> list[Peak]:
    signal = patient_signal(patient)
    return create_detector(detector, FS, signal.shape[1]).process(signal)
