"""`rpeak demo`: a worker, a replay and a subscriber as three processes, in one command."""

import argparse
import contextlib
import json
import logging
import statistics
import threading
from pathlib import Path

from replay.readers import open_recording
from replay.simulated_source import open_simulated
from replay.source import Source
from rpeak.children import Child, WorkerChild
from rpeak.commands.options.reading import add_reading_options, reading_options
from rpeak.commands.options.values import add_detector_options, chosen_detectors, number
from rpeak.commands.replay import SIMULATED
from rpeak.evaluation.annotations import Reference, find_annotator, read_reference
from rpeak.evaluation.scoring import MATCH_WINDOW_S, score
from rpeak.event_text import describe_peak, describe_status
from streamer.errors import import_extra
from streamer.events import Event
from streamer.text import printable

DEMO_S = 22
WEB_DEMO_S = 600

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", nargs="?", default=SIMULATED, metavar="FILE", help="default: a simulated ECG"
    )
    parser.add_argument(
        "--seconds",
        type=number(float, 0.1),
        metavar="N",
        help=f"how much to play (default: {DEMO_S}, or {WEB_DEMO_S} with --web)",
    )
    parser.add_argument("--web", action="store_true", help="open the live page too")
    add_detector_options(parser, default="ica", many=True)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> None:
    args.seconds = args.seconds or (WEB_DEMO_S if args.web else DEMO_S)
    if args.web:
        import_extra("aiohttp", "web")
    source, reference = _open(args)
    detectors = chosen_detectors(args)
    log.info("%s", printable(source.description))
    log.info("starting a worker; its very first start compiles the detector")
    events: list[Event] = []
    played = min(source.n_samples, round(args.seconds * source.fs))
    try:
        _play(args, events)
    except KeyboardInterrupt:
        played = max((event.decided for event in events), default=0)
    for name in detectors:
        peaks = [event for event in events if event.detector == name]
        print(f"\n{name}: {_summary(peaks, played / source.fs)}")
        if reference is not None:
            truth = "the simulated beats" if args.file == SIMULATED else "the annotations"
            print(f"against {truth}: {_score(peaks, reference, source.fs, played)}")


def _open(args: argparse.Namespace) -> tuple[Source, Reference | None]:
    if args.file == SIMULATED:
        source, beats = open_simulated(args.seconds, args.fs, args.leads)
        return source, Reference(beats)
    source = open_recording(args.file, **reading_options(args))
    is_annotated = find_annotator(Path(args.file)) is not None
    return source, read_reference(Path(args.file)) if is_annotated else None


def _play(args: argparse.Namespace, peaks: list[Event]) -> None:
    stream = SIMULATED if args.file == SIMULATED else "demo"
    settings = [f"--set={each}" for each in args.settings]
    reading = [
        f"--{name}={','.join(value) if isinstance(value, list) else value}"
        for name, value in reading_options(args).items()
        if value is not None
    ]
    with contextlib.ExitStack() as stack:
        start = stack.enter_context
        worker = start(WorkerChild("--detector", ",".join(args.detector), *settings))
        source = ["--from", worker.events, "--stream", stream]
        subscriber = start(Child("subscribe", *source, "--json", "--statuses", "--until-end"))
        subscriber.wait_for("subscribed")
        if args.web:
            monitor = start(Child("monitor", *source, "--port", 0, "--open"))
            log.info("the live page is at %s; Ctrl-C stops", monitor.wait_for(r"http\S+")[0])
        target = ["--to", worker.samples, "--stream", stream, "--seconds", args.seconds]
        replay = start(Child("replay", *target, *reading, "--", args.file))
        log.info("worker at %s, subscriber at %s", worker.samples, worker.events)
        for child in (worker, replay):
            threading.Thread(target=_stop_on_failure, args=(child, subscriber), daemon=True).start()
        _show(subscriber, peaks)
        for child in (worker, replay, subscriber):
            if child.process.poll():
                raise child.failure()


def _stop_on_failure(child: Child, subscriber: Child) -> None:
    """Otherwise the subscriber would wait for an end that never comes."""
    if child.process.wait():
        subscriber.process.terminate()


def _show(subscriber: Child, peaks: list[Event]) -> None:
    shown = ""
    for line in subscriber.stdout:
        event = Event(**json.loads(line))
        if event.kind == "peak":
            peaks.append(event)
            print(describe_peak(event), flush=True)
        elif (text := describe_status(event)) != shown:
            print(shown := text, flush=True)


def _summary(peaks: list[Event], seconds: float) -> str:
    text = f"{len(peaks)} beats in {seconds:.1f} s"
    if intervals_ms := [peak.rr_ms for peak in peaks if peak.rr_ms]:
        text += f", {60_000 / statistics.mean(intervals_ms):.0f} bpm"
    latencies_ms = [peak.latency_ms for peak in peaks if not peak.late]
    text += f", {len(peaks) - len(latencies_ms)} late"
    if latencies_ms:
        text += f"; median pipeline latency {statistics.median(latencies_ms):.2f} ms"
    return text


def _score(peaks: list[Event], reference: Reference, fs: float, played: int) -> str:
    # A beat at the very end was cut in two, so it counts neither way.
    cut = (played - round(MATCH_WINDOW_S * fs), max([played, *reference.beats[-1:]]))
    reference = Reference(reference.beats, left_out=[*reference.left_out, cut])

    def figures(some: list[Event]) -> dict[str, float | None]:
        samples, decided = [peak.sample for peak in some], [peak.decided for peak in some]
        return score(reference, samples, fs, played, decided).summary()

    every, timely = figures(peaks), figures([peak for peak in peaks if not peak.late])
    parts = [f"{every['tp']} found, {every['fn']} missed, {every['fp']} false"]
    for template, value in (
        ("Se {:.1f}%", every["se"]),
        ("PPV {:.1f}%", every["ppv"]),
        ("median position error {:.0f} ms", every["error_median_ms"]),
        ("median decision delay {:.0f} ms", timely["delay_median_ms"]),
    ):
        if value is not None:
            parts.append(template.format(value))
    return ", ".join(parts)
