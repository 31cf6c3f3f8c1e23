"""`rpeak replay`: send a recording, or a device's samples, to a worker."""

import argparse
import contextlib
import logging
import re
import time
from collections.abc import Iterator
from pathlib import Path

from replay.pacing import pace, play, rechunk
from replay.readers import open_recording
from replay.simulated_source import open_simulated
from replay.source import Chunk, LiveSource, Source
from rpeak.commands.options.connection import add_client_key_options, client_keys
from rpeak.commands.options.reading import add_reading_options, reading_options
from rpeak.commands.options.values import number
from streamer import wire
from streamer.client.producer import Producer
from streamer.errors import InputError
from streamer.text import printable
from streamer.transport.endpoints import check_endpoint

SIMULATED = "simulated"
SIMULATED_S = 120
CHUNK_S = 0.005
FULL_SPEED_CHUNK_S = 0.1

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help=f"a recording; '{SIMULATED}'; lsl:NAME for a device; or - for standard input",
    )
    parser.add_argument(
        "--to",
        default=wire.DEFAULT_SAMPLES,
        metavar="ENDPOINT",
        help="a worker's samples address, or a fleet's directory (default: %(default)s)",
    )
    parser.add_argument("--stream", metavar="NAME", help="its name (default: the file's)")
    parser.add_argument(
        "--speed",
        type=number(float, 0),
        default=1,
        metavar="X",
        help="times real time; 0 is as fast as the worker takes it (default: 1)",
    )
    parser.add_argument(
        "--start", type=number(float, 0), default=0, metavar="SECONDS", help="skip this much"
    )
    parser.add_argument(
        "--seconds", type=number(float, 0.001), metavar="N", help="send only this much"
    )
    parser.add_argument("--loop", action="store_true", help="start again at the end")
    parser.add_argument(
        "--chunk",
        type=number(int, 1),
        metavar="N",
        help="samples a message (default: 5 ms worth, or 100 ms at --speed 0)",
    )
    add_reading_options(parser)
    add_client_key_options(parser)


def run(args: argparse.Namespace) -> None:
    check_endpoint(args.to)
    stream = _default_name(args.file) if args.stream is None else args.stream
    wire.check_stream_name(stream)
    keys = client_keys(args)
    source = _open(args)
    chunks = source.chunks if isinstance(source, LiveSource) else _paced(source, args)
    count, started = 0, time.perf_counter()
    with (
        contextlib.suppress(KeyboardInterrupt),
        Producer(
            args.to, stream=stream, fs=source.fs, leads=source.leads, keys=keys, speed=args.speed
        ) as producer,
    ):
        # The clock starts only now, or the first samples would be stale.
        producer.wait_for_worker()
        log.info("%s; sending as %s", printable(source.description), stream)
        started = time.perf_counter()
        for samples, first, t_ns in chunks:
            producer.send(samples, first=first, t_ns=t_ns)
            count += len(samples)
    log.info("sent %.1f s of signal in %.1f s", count / source.fs, time.perf_counter() - started)


def _open(args: argparse.Namespace) -> Source | LiveSource:
    if args.file == SIMULATED:
        return open_simulated(args.start + (args.seconds or SIMULATED_S), args.fs, args.leads)[0]
    if args.file != "-" and not args.file.startswith("lsl:"):
        return open_recording(args.file, **reading_options(args))
    if args.loop or args.start or args.seconds or args.chunk or args.speed != 1:
        raise InputError(
            "a live source sets its own pace; "
            "leave out --speed, --start, --seconds, --loop and --chunk"
        )
    options = {"fs": args.fs, "leads": args.leads, "units": args.units}
    if args.file == "-":
        from replay.devices.stdin import open_stdin

        return open_stdin(**options)
    from replay.devices.lsl import open_lsl

    return open_lsl(args.file.removeprefix("lsl:"), **options)


def _paced(source: Source, args: argparse.Namespace) -> Iterator[Chunk]:
    """Indices are the recording's own, so that peaks line up with its annotations."""
    start = round(args.start * source.fs)
    if start >= source.n_samples:
        length_s = source.n_samples / source.fs
        raise InputError(
            f"--start {args.start:g} is past the end; the recording has {length_s:g} s"
        )
    stop = start + max(1, round(args.seconds * source.fs)) if args.seconds else None
    chunk_s = CHUNK_S * max(1, args.speed) if args.speed else FULL_SPEED_CHUNK_S
    size = args.chunk or max(1, round(min(chunk_s, FULL_SPEED_CHUNK_S) * source.fs))
    return pace(rechunk(play(source, start, stop, args.loop), size), source.fs, args.speed, start)


def _default_name(file: str) -> str:
    name = "stdin" if file == "-" else Path(file.removeprefix("lsl:")).stem
    return re.sub(r"[^A-Za-z0-9._-]+", "-", name)[:64] or "ecg"
