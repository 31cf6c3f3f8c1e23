"""The options of commands that work on many files."""

import argparse

from rpeak.commands.options.values import number


def add_batch_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument(
        "--jobs",
        type=number(int, 1),
        default=1,
        metavar="N",
        help="work on N files at once on this machine (default: 1)",
    )
    group.add_argument(
        "--ray",
        metavar="ADDRESS",
        help="work on this Ray cluster, whose nodes have rpeak and the files at the same paths",
    )
