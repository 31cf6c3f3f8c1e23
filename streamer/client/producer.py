"""The client that sends one stream's samples."""

import contextlib
import math
import numbers
import operator
import secrets
from collections.abc import Sequence
from types import TracebackType
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from detectors.base import Samples, as_samples
from streamer import wire
from streamer.client.uplink import Uplink
from streamer.errors import InputError
from streamer.system_time import unix_ns
from streamer.transport.keys import Keys

CLOSE_WAIT_S = 5.0
CLOSE_LINGER_S = 60.0
_HURRIED_CLOSE_S = 0.3
_LONGEST_MESSAGE_BYTES = 2**20


class Producer:
    """Sends a stream to a worker, or to a fleet by its directory's address.

    `leads` is a list of names, or their number. `send` waits while no worker is there or the
    worker is behind, and logs a warning; after `timeout` seconds, if given, it raises
    `TimeoutError`. `speed` tells the worker of a replay that is not in real time: its factor, or 0
    if it is unpaced. Use it in a `with` block, or call `close`, from one thread at a time.
    """

    def __init__(
        self,
        endpoint: str = wire.DEFAULT_SAMPLES,
        *,
        stream: str,
        fs: float,
        leads: Sequence[str] | int = 1,
        keys: Keys | None = None,
        timeout: float | None = None,
        speed: float = 1,
    ) -> None:
        self._stream = wire.check_stream_name(stream)
        if isinstance(leads, int | np.integer):
            self._n_leads, self._names = int(leads), None
        else:
            self._names = [leads] if isinstance(leads, str) else [str(name) for name in leads]
            self._n_leads = len(self._names)
        if not isinstance(fs, int | float | np.integer | np.floating):
            raise InputError(f"fs is {fs!r}; give the sampling rate in Hz, as a number")
        self._fs = float(fs)
        if reason := wire.broken_limit(self._fs, self._n_leads):
            raise InputError(reason)
        if not (isinstance(speed, numbers.Real) and 0 <= float(speed) < math.inf):
            raise InputError(f"speed is {speed!r}; give a factor of real time, or 0 if unpaced")
        self._speed = float(speed)
        # 53 bits, so that JavaScript and JSON readers hold it exactly.
        self._run = secrets.randbits(53)
        self._timeout = timeout
        self._next = 0
        self._names_due = 0.0
        self._has_sent = self._closed = False
        self._uplink = Uplink(endpoint, stream, keys, self._farewell)

    def wait_for_worker(self) -> None:
        """Return once a worker is connected, so that a device's first samples need not wait."""
        self._uplink.wait(self._timeout)

    def send(
        self, samples: ArrayLike, *, first: int | None = None, t_ns: int | None = None
    ) -> None:
        """Send `(n, leads)` samples in mV; 1-D for one lead.

        `first` is the index of the first of them: by default they follow on, and a larger index
        marks a gap. `t_ns` is the Unix time of the last of them: by default, now.
        """
        if self._closed:
            raise InputError("this producer is closed; make a new one")
        chunk = as_samples(samples, self._n_leads)
        first = self._next if first is None else _whole("first", first, wire.MAX_INDEX)
        t_ns = unix_ns() if t_ns is None else _whole("t_ns", t_ns, wire.MAX_T_NS)
        longest = _LONGEST_MESSAGE_BYTES // (4 * self._n_leads)
        for start in range(0, len(chunk), longest):
            piece = chunk[start : start + longest]
            earlier_ns = round((len(chunk) - start - len(piece)) * 1e9 / self._fs)
            self._send_piece(piece, first + start, max(0, t_ns - earlier_ns))

    def close(self) -> None:
        """End the stream, and wait for what is queued to reach the worker."""
        self._close(CLOSE_WAIT_S, CLOSE_LINGER_S)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is None:
            self.close()
        else:
            self._close(_HURRIED_CLOSE_S, _HURRIED_CLOSE_S)

    def _send_piece(self, samples: Samples, first: int, t_ns: int) -> None:
        message = self._message(samples, first, t_ns)
        # Names go once a second: often enough for a worker that restarted, and cheap.
        if first >= self._names_due:
            message.leads, self._names_due = self._names, first + self._fs
        self._uplink.send(wire.encode_samples(message), self._timeout)
        self._next, self._has_sent = first + len(samples), True

    def _farewell(self, moved: bool = True) -> bytes | None:
        """The last message for a worker, if it has had any."""
        if not self._has_sent:
            return None
        message = self._message(np.empty((0, self._n_leads), np.float32), self._next, unix_ns())
        message.end, message.moved = True, moved
        return wire.encode_samples(message)

    def _message(self, samples: Samples, first: int, t_ns: int) -> wire.SampleMessage:
        return wire.SampleMessage(
            self._stream, self._run, self._fs, first, t_ns, samples, speed=self._speed
        )

    def _close(self, wait_s: float, linger_s: float) -> None:
        if self._closed:
            return
        self._closed = True
        try:
            if farewell := self._farewell(moved=False):
                with contextlib.suppress(TimeoutError):
                    self._uplink.send(farewell, wait_s)
        except BaseException:
            linger_s = 0
            raise
        finally:
            self._uplink.close(linger_s)


def _whole(name: str, value: int, highest: int) -> int:
    with contextlib.suppress(TypeError):
        if 0 <= operator.index(value) <= highest:
            return int(value)
    raise InputError(f"{name} is {value!r}; give a whole number from 0 to {highest}")
