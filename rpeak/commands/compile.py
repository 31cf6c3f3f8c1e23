"""`rpeak compile`: fill numba's cache ahead of the first real run."""

import argparse
import logging

from detectors.registry import BUILT_IN
from rpeak.commands.options.values import name_list
from rpeak.compiling import sharing_compilation
from streamer.worker.warm_up import prepare

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--detector", type=name_list, default=list(BUILT_IN), metavar="A,B", help="default: all"
    )


@sharing_compilation()
def run(args: argparse.Namespace) -> None:
    logging.getLogger("detectors.compiled").setLevel(logging.WARNING)
    for name in args.detector:
        log.info("compiling %s", name)
        prepare({name: {}})
