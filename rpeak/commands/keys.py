"""`rpeak keys`: make CURVE key pairs."""

import argparse
from pathlib import Path

from streamer.transport.keys import create_key_pairs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "names",
        nargs="*",
        default=["worker", "client"],
        metavar="NAME",
        help="writes NAME.key and NAME.key_secret (default: worker and client)",
    )
    parser.add_argument(
        "--dir", type=Path, default=Path("keys"), help="the folder for them (default: keys)"
    )


def run(args: argparse.Namespace) -> None:
    for path in create_key_pairs(args.dir, args.names):
        print(path)
