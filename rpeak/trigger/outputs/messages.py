"""Outputs that send a message for each pulse: standard output, UDP and LSL."""

import contextlib
import socket
import sys
from functools import partial

from rpeak.trigger.offload import Offload, write_text
from rpeak.trigger.outputs.base import Output, marker_text
from rpeak.trigger.records import LIVE_COLUMNS, csv_row
from streamer.errors import InputError
from streamer.wire import Fields


class StandardOutput(Output):
    """A CSV row for each pulse. A reader that falls behind delays its own rows and nothing else."""

    def __init__(self) -> None:
        self._rows: Offload[str] = Offload(partial(write_text, sys.stdout.fileno()))
        self._rows.put(",".join(LIVE_COLUMNS) + "\n")

    def send(self, pulse: Fields) -> None:
        self._rows.put(csv_row(pulse, LIVE_COLUMNS) + "\n")

    def check(self) -> None:
        self._rows.check()

    def close(self) -> None:
        self._rows.close()


class UdpOutput(Output):
    """One datagram for each pulse, with the marker's text."""

    def __init__(self, where: str) -> None:
        self._name = f"udp:{where}"
        host, _, port = where.rpartition(":")
        if not (host and port.isdecimal() and 0 < int(port) < 65_536):
            raise InputError(f"bad output {self._name!r}; write udp:HOST:PORT")
        try:
            found = socket.getaddrinfo(host.strip("[]"), int(port), type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise InputError(f"cannot find the host of {self._name}: {error}") from error
        # A name such as localhost has both kinds of address, and listeners mostly have IPv4.
        chosen = min(found, key=lambda each: each[0] != socket.AF_INET)
        self._address = chosen[-1]
        self._socket = socket.socket(chosen[0], socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def send(self, pulse: Fields) -> None:
        try:
            self._socket.sendto(f"{marker_text(pulse)}\n".encode(), self._address)
        except OSError as error:
            raise InputError(f"cannot send to {self._name}: {error.strerror}") from error

    def close(self) -> None:
        self._socket.close()


class LslOutput(Output):
    """A marker stream, each marker stamped with its pulse's actual time."""

    def __init__(self, name: str) -> None:
        from rpeak.markers import MarkerOutlet

        self._stack = contextlib.ExitStack()
        self._outlet = self._stack.enter_context(MarkerOutlet(name))

    def send(self, pulse: Fields) -> None:
        self._outlet.mark(marker_text(pulse), pulse["actual_ns"])

    def close(self) -> None:
        self._stack.close()
