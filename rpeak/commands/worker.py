"""`rpeak worker`: detect beats in live streams and publish them."""

import argparse
import dataclasses
import logging
from pathlib import Path

from rpeak.commands.options.connection import add_server_options, on_stop_signal, server_keys
from rpeak.commands.options.values import add_detector_options, chosen_detectors, number
from rpeak.compiling import sharing_compilation
from streamer.errors import InputError
from streamer.transport.endpoints import is_loopback
from streamer.worker.loop import Worker, WorkerConfig

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for name, role in (("samples", "producers"), ("events", "subscribers")):
        parser.add_argument(
            f"--{name}",
            default=getattr(WorkerConfig, name),
            metavar="ENDPOINT",
            help=f"where {role} connect; port * takes a free one (default: %(default)s)",
        )
    add_worker_options(parser)
    parser.add_argument("--record", type=Path, metavar="FILE", help="append events to this log")
    parser.add_argument(
        "--metrics",
        type=_host_and_port,
        metavar="[HOST:]PORT",
        help="serve Prometheus metrics, on loopback unless a host is named",
    )


def add_worker_options(parser: argparse.ArgumentParser) -> None:
    """The options that a fleet's workers take too."""
    add_detector_options(parser, default="ica", many=True)
    add_server_options(parser)
    for flag, kind, meaning in (
        ("late-ms", float, "mark a beat late if its deciding sample is older than this"),
        ("forget-s", float, "free a stream after this long without samples"),
        ("max-streams", int, "refuse streams beyond this many"),
        ("max-memory-mb", float, "stay under this resident size, and refuse what does not fit"),
    ):
        parser.add_argument(
            f"--{flag}",
            type=number(kind, 1, 1e9),
            default=getattr(WorkerConfig, flag.replace("-", "_")),
            metavar="N",
            help=f"{meaning} (default: %(default)g)",
        )


def worker_config(args: argparse.Namespace) -> WorkerConfig:
    return WorkerConfig(
        detectors=chosen_detectors(args),
        keys=server_keys(args),
        insecure=args.insecure,
        late_ms=args.late_ms,
        forget_s=args.forget_s,
        max_streams=args.max_streams,
        max_memory_mb=args.max_memory_mb,
    )


def run(args: argparse.Namespace) -> None:
    if args.metrics and not (is_loopback(args.metrics[0]) or args.insecure):
        raise InputError("keys do not protect metrics; serve them on loopback, or add --insecure")
    config = dataclasses.replace(
        worker_config(args), samples=args.samples, events=args.events, record=args.record
    )
    with sharing_compilation():
        worker = Worker(config)
    addresses = f"samples {worker.samples_endpoint} events {worker.events_endpoint}"
    if args.metrics:
        from streamer.worker.metrics import serve_metrics

        addresses += f" metrics {serve_metrics(worker, *args.metrics)}"
    on_stop_signal(worker.stop)
    log.info("worker ready: %s detectors %s", addresses, ",".join(config.detectors))
    worker.run()
    counts = worker.outlet.counts
    log.info(
        "worker stopped: %d messages, %d peaks; %d bad messages skipped, %d refused",
        *(counts[name] for name in ("messages", "peaks", "bad_messages", "refused_messages")),
    )


def _host_and_port(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    return host.strip("[]") or "127.0.0.1", number(int, 0, 65535)(port)
