"""Speed on one lead of whole records, beside the offline peers; and with the lead off."""

import time
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from replay.readers import open_recording
from rpeak.api import detect
from rpeak.bench.detection.peers import PEERS, Lead, detect_with_peer, peer_versions
from rpeak.bench.offline import speed_lead_off
from rpeak.bench.options import BenchOptions
from rpeak.output import format_table, progress

# A clean record, a noisy one, and one full of ectopic beats.
_RECORDS = ("100", "105", "233")
_ROUNDS = 3
_SHORT_S = 30

Finder = Callable[[Lead, float], Any]


def run(options: BenchOptions) -> dict[str, Any]:
    versions = peer_versions()
    records = _RECORDS[:1] if options.quick else _RECORDS
    rounds = 1 if options.quick else _ROUNDS
    leads = {record: _first_lead(options, record) for record in records}
    finders: dict[str, Finder] = {
        name: partial(detect, detector=name) for name in options.detectors
    }
    finders |= {peer: partial(detect_with_peer, peer) for peer in PEERS}
    signal_s = sum(len(lead) / fs for lead, fs in leads.values())
    speeds = {name: signal_s / taken_s for name, taken_s in _race(finders, leads, rounds).items()}
    rows = [
        {
            "name": name,
            "times_real_time": speed,
            "ratio_to": {peer: speed / speeds[peer] for peer in PEERS},
        }
        for name, speed in speeds.items()
    ]
    with threadpool_limits(1):
        lead_off = speed_lead_off.measure(options)
    return {
        "peers": versions,
        "records": list(records),
        "signal_s": signal_s,
        "rounds": rounds,
        "rows": rows,
        "lead_off": lead_off,
    }


def render(result: dict[str, Any]) -> str:
    header = ["detector", "x real time", *(f"x {peer}" for peer in result["peers"])]
    rows = [
        [row["name"], round(row["times_real_time"]), *row["ratio_to"].values()]
        for row in result["rows"]
    ]
    title = (
        f"Speed on one core and the first lead of MIT-BIH {', '.join(result['records'])} "
        f"({result['signal_s']:.0f} s), warm, best of {result['rounds']}"
    )
    return f"{title}\n{format_table(header, rows)}\n\n{speed_lead_off.render(result['lead_off'])}"


def _first_lead(options: BenchOptions, record: str) -> tuple[Lead, float]:
    recording = open_recording(options.database("mitdb") / record).load()
    stop = round(_SHORT_S * recording.fs) if options.quick else None
    return np.ascontiguousarray(recording.signal[:stop, 0], dtype=np.float64), recording.fs


def _race(
    finders: dict[str, Finder], leads: dict[str, tuple[Lead, float]], rounds: int
) -> dict[str, float]:
    """Each finder's best time on each record, summed. Taking turns spreads any disturbance."""
    lead, fs = next(iter(leads.values()))
    for find in finders.values():
        find(lead[: round(_SHORT_S * fs)], fs)
    times_s: dict[tuple[str, str], list[float]] = {key: [] for key in product(leads, finders)}
    with threadpool_limits(1):
        for record, name in progress(list(times_s) * rounds, unit="run"):
            start = time.perf_counter()
            finders[name](*leads[record])
            times_s[record, name].append(time.perf_counter() - start)
    return {name: sum(min(times_s[record, name]) for record in leads) for name in finders}
