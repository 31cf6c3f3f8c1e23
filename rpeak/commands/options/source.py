"""The options of the commands that play a recording or open a device."""

import argparse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from replay.devices import split_address
from replay.links import LINKS
from replay.saving import check_unused
from replay.simulated_source import open_simulated
from replay.source import Source
from rpeak.commands.options.reading import add_reading_options, reading_options
from rpeak.commands.options.values import number
from streamer.errors import InputError

SIMULATED = "simulated"
SOURCES = f"a recording; '{SIMULATED}'; or lsl:NAME, serial:PORT, brainflow:BOARD or polar:NAME"
_BOARD_FLAGS = ("serial_port", "mac_address", "ip_address", "ip_port")


def add_source_options(parser: argparse.ArgumentParser) -> None:
    add_reading_options(parser)
    parser.add_argument(
        "--save", type=Path, metavar="FILE", help="keep the signal as a CSV for 'rpeak detect'"
    )
    parser.add_argument(
        "--link",
        choices=LINKS,
        help="send a recording in bursts and late, as a device with such a link would",
    )
    devices = parser.add_argument_group("devices")
    devices.add_argument(
        "--baud", type=number(int, 50), metavar="N", help="for serial:PORT (default: 115200)"
    )
    for name in _BOARD_FLAGS:
        devices.add_argument(
            _flag(name), metavar=name.partition("_")[2].upper(), help="for brainflow:BOARD"
        )
    devices.add_argument(
        "--board-option",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="any other of BrainFlow's input parameters; may be repeated",
    )


def check_source_options(args: argparse.Namespace) -> None:
    kind = split_address(args.file)[0]
    if args.baud and kind != "serial":
        raise InputError("--baud is for serial:PORT; leave it out")
    if board_options(args) and kind != "brainflow":
        raise InputError("a board's port, address and options are for brainflow:BOARD alone")
    if args.link and kind:
        raise InputError("a device has a link of its own; leave out --link")
    if args.save:
        check_unused(args.save)


def simulated_source(args: argparse.Namespace, seconds: float) -> tuple[Source, NDArray[np.int64]]:
    """The simulator, at the rate of the imitated link if there is one, and its true beats."""
    fs = args.fs or (LINKS[args.link].fs if args.link else None)
    return open_simulated(seconds, fs, args.leads)


def board_options(args: argparse.Namespace) -> dict[str, str]:
    options = {name: getattr(args, name) for name in _BOARD_FLAGS if getattr(args, name)}
    for assignment in args.board_option:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--board-option {assignment!r} has no value; write NAME=VALUE")
        options[name.strip().replace("-", "_")] = value
    return options


def source_arguments(args: argparse.Namespace) -> list[str]:
    """The same source and options, for a `rpeak replay` of our own."""
    options = reading_options(args) | {"save": args.save, "link": args.link, "baud": args.baud}
    flags = [
        f"{_flag(name)}={','.join(value) if isinstance(value, list) else value}"
        for name, value in options.items()
        if value is not None
    ]
    flags += [f"--board-option={name}={value}" for name, value in board_options(args).items()]
    return [*flags, "--", args.file]


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
