"""Look for devices of each kind."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

from replay.devices.brainflow_board import import_brainflow
from replay.devices.lsl import import_pylsl
from replay.devices.polar import find_straps
from streamer.errors import import_extra

# By USB vendor and product. Other boards use the same chips, so these are only likely.
_DONGLES = {(0x0403, 0x6015): "cyton", (0x2458, 0x0001): "ganglion"}


class Found(NamedTuple):
    description: str
    arguments: list[str]
    """What `rpeak replay` and `rpeak demo` take to open it."""


def _lsl_streams(seconds: float) -> list[Found]:
    pylsl = import_pylsl()
    return [
        Found(
            f"{each.type() or 'no type'}, {each.channel_count()} channel(s) "
            f"at {each.nominal_srate():g} Hz, from {each.hostname()}",
            [f"lsl:{each.name()}"],
        )
        for each in pylsl.resolve_streams(seconds)
        if each.channel_format() != pylsl.cf_string
    ]


def _serial_ports(_: float) -> list[Found]:
    found = []
    for port in sorted(import_extra("serial.tools.list_ports", "serial").comports()):
        found.append(Found(port.description, [f"serial:{port.device}"]))
        if board := _DONGLES.get((port.vid, port.pid)):
            arguments = [f"brainflow:{board}", "--serial-port", port.device]
            found.append(Found(f"the same, if it is an OpenBCI {board}'s dongle", arguments))
    return found


def _brainflow_boards(_: float) -> list[Found]:
    import_brainflow()
    return [Found("BrainFlow's test board; it cannot search for others", ["brainflow:synthetic"])]


def _polar_straps(seconds: float) -> list[Found]:
    straps = asyncio.run(find_straps(seconds))
    return [Found(each.name, [f"polar:{each.name.split()[-1]}"]) for each in straps]


FINDERS: dict[str, Callable[[float], list[Found]]] = {
    "lsl": _lsl_streams,
    "serial": _serial_ports,
    "brainflow": _brainflow_boards,
    "polar": _polar_straps,
}
"""Each takes how long to listen. It raises InputError if it cannot look."""
