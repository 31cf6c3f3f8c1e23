"""`rpeak status`: list the live streams, with an exit status for health checks."""

import argparse
import contextlib
import json
import logging
import time

from rpeak.commands.options.connection import add_client_options, client_keys
from rpeak.commands.options.values import number
from rpeak.output import format_table
from streamer import wire
from streamer.client.feed import Feed
from streamer.errors import InputError
from streamer.text import printable

HEALTHY_STATES = ("calibrating", "running", "ended")
LISTEN_S = 1.25
"""Long enough for every stream to repeat its status."""

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 if all is well, 1 if something is in trouble, 2 if no answer."
    add_client_options(parser)
    parser.add_argument("--stream", metavar="NAME", help="only this stream, which must be live")
    parser.add_argument("--json", action="store_true", help="print one JSON document")
    parser.add_argument(
        "--timeout",
        type=number(float, 0.1),
        default=3,
        metavar="SECONDS",
        help="how long to wait for an answer (default: 3)",
    )


def run(args: argparse.Namespace) -> int:
    streams, workers = _listen(args)
    if args.json:
        print(json.dumps({"streams": streams, "workers": workers}, indent=2, default=repr))
    else:
        print(_table(streams) if streams else "no streams")
    trouble = [worker["detail"] for worker in workers if worker.get("detail")]
    if any(each.get("overloaded") for each in (*workers, *streams)):
        trouble.append("the worker is overloaded")
    live = [status for status in streams if status["state"] != "ended"]
    trouble += [f"{each['stream']}: wrong clock" for each in live if each.get("clock_ok") is False]
    # An earlier release's replay at another speed looks just the same, so this is no failure.
    for status in live:
        if status.get("rate_ok") is False:
            log.warning("%s: not at its stated rate", printable(status["stream"]))
    if args.stream and not live:
        trouble.append(f"the stream {args.stream} is not live")
    if bad := sum(worker.get("counts", {}).get("bad_messages", 0) for worker in workers):
        log.info("%d bad messages skipped so far", bad)
    for line in trouble:
        log.warning("%s", printable(line))
    return int(bool(trouble) or any(status["state"] not in HEALTHY_STATES for status in streams))


def _listen(args: argparse.Namespace) -> tuple[list[wire.Fields], list[wire.Fields]]:
    if args.stream is not None:
        wire.check_stream_name(args.stream)
    topics = [wire.topic("status", args.stream), wire.WORKER_TOPIC]
    streams: dict[str, wire.Fields] = {}
    workers: dict[str, wire.Fields] = {}
    with contextlib.closing(Feed(args.source, topics, client_keys(args))) as feed:
        feed.warns_of_silence = False
        deadline = time.perf_counter() + args.timeout
        while (left_s := deadline - time.perf_counter()) > 0 and (item := feed.receive(left_s)):
            topic, event = item
            if topic != wire.WORKER_TOPIC:
                streams[event["stream"]] = event
                continue
            if event["worker"] not in workers:
                deadline = time.perf_counter() + LISTEN_S
            workers[event["worker"]] = event
    if not workers:
        raise InputError(f"no worker answered at {args.source}; check the address and the keys")
    return [streams[name] for name in sorted(streams)], list(workers.values())


def _table(streams: list[wire.Fields]) -> str:
    rows = [_row(status) for status in streams]
    return format_table(list(rows[0]), [list(row.values()) for row in rows])


def _row(status: wire.Fields) -> wire.Fields:
    return {
        "stream": status["stream"],
        "state": status["state"],
        "bpm": round(status["heart_rate_bpm"]) if status.get("heart_rate_bpm") else None,
        "Hz": status.get("fs"),
        "leads": status.get("n_leads"),
        "beats": max(status.get("peaks", {}).values(), default=None),
        "lag ms": status.get("lag_ms"),
        "worker": status.get("worker"),
        "quality": status.get("quality"),
        "measured Hz": status.get("measured_fs"),
        "jitter ms": status.get("jitter_ms"),
        "burst ms": status.get("burst_ms"),
        "detail": status["detail"],
    }
