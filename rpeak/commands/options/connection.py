"""Options for commands that connect to a worker, or that bind as one."""

import argparse
import signal
from collections.abc import Callable
from pathlib import Path

from streamer import wire
from streamer.errors import InputError
from streamer.transport.keys import Keys, ServerKeys


def add_client_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--from",
        dest="source",
        default=wire.DEFAULT_EVENTS,
        metavar="ENDPOINT",
        help="a worker's events address, or a fleet's directory (default: %(default)s)",
    )
    add_client_key_options(parser)


def add_client_key_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--key", metavar="FILE", help="this client's .key_secret file")
    parser.add_argument("--server-key", metavar="FILE", help="the worker's public .key file")


def client_keys(args: argparse.Namespace) -> Keys | None:
    if bool(args.key) != bool(args.server_key):
        raise InputError("--key and --server-key go together; give both")
    return Keys(args.key, args.server_key) if args.key else None


def add_server_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--key", type=Path, metavar="FILE", help="the worker's .key_secret file")
    parser.add_argument(
        "--allow",
        type=Path,
        action="append",
        default=[],
        metavar="PATH",
        help="a client's public .key file, or a folder of them; may be repeated",
    )
    parser.add_argument(
        "--insecure", action="store_true", help="bind beyond loopback even without keys"
    )


def server_keys(args: argparse.Namespace) -> ServerKeys | None:
    if args.allow and not args.key:
        raise InputError("--allow needs the worker's own secret key; add --key")
    return ServerKeys.load(args.key, args.allow) if args.key else None


def on_stop_signal(stop: Callable[[], None]) -> None:
    """Have Ctrl-C, SIGTERM and Windows' Ctrl-Break call `stop`, and raise nothing."""
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: stop())
