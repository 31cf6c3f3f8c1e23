"""Where pulses go: a serial line, LSL markers, UDP, a sound card, or standard output."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping

from rpeak.trigger.outputs.base import Output
from rpeak.trigger.outputs.messages import LslOutput, StandardOutput, UdpOutput
from rpeak.trigger.outputs.serial_line import SerialOutput
from rpeak.trigger.outputs.sound import SoundOutput
from streamer.errors import InputError

FORMS = "serial:PORT, lsl:NAME, udp:HOST:PORT, sound, sound:DEVICE, stdout or none"
_URGENCY = (SerialOutput, UdpOutput, LslOutput, SoundOutput, StandardOutput)


@contextlib.contextmanager
def open_outputs(
    addresses: Iterable[str], serial_options: Mapping[str, object] | None = None
) -> Iterator[list[Output]]:
    """Open each output, the most urgent first in the list, and close all on every way out."""
    with contextlib.ExitStack() as stack:
        outputs = []
        for address in dict.fromkeys(addresses):
            if address != "none":
                outputs.append(output := _open(address, serial_options or {}))
                stack.callback(output.close)
        yield sorted(outputs, key=lambda output: _URGENCY.index(type(output)))


def _open(address: str, serial_options: Mapping[str, object]) -> Output:
    kind, _, where = str(address).partition(":")
    if address in ("stdout", "-"):
        return StandardOutput()
    if kind == "sound":
        return SoundOutput(where)
    if kind == "serial" and where:
        return SerialOutput(where, serial_options)
    if kind == "udp" and where:
        return UdpOutput(where)
    if kind == "lsl" and where:
        return LslOutput(where)
    raise InputError(f"cannot send pulses to {address!r}; write {FORMS}")
