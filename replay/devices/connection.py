"""Keep a device open: wait for it, and open it again when it drops out."""

import enum
import logging
import threading
import time
from collections.abc import Iterator
from typing import Generic, Protocol, Self, TypeVar

from streamer.errors import InputError
from streamer.text import printable

READ_S = 0.2
"""The longest that a device's `read` waits."""
_RETRY_S = 0.25
_CLOSE_S = 10.0

log = logging.getLogger(__name__)

Data = TypeVar("Data", covariant=True)


class Absent(Exception):
    """The device is not there yet. The message says what to check."""


class Lost(Exception):
    """The device has dropped out."""


class Changed(InputError):
    """The device came back as another, so the run cannot go on."""


class Pause(enum.Enum):
    QUIET = "nothing has come for a moment"
    LOST = "the device dropped out, and what follows is from a new connection"


class Device(Protocol[Data]):
    title: str
    longest_silence_s: float
    """After this long without data it is opened again."""

    def open(self) -> None:
        """Raises Absent, or an InputError that says what to do."""

    def read(self) -> Data | None:
        """What has come, if anything. Raises Lost, or EOFError at a regular end."""

    def close(self) -> None: ...


class Connection(Generic[Data]):
    """A device's data, and the pauses in it. Any thread may close it.

    As a context manager it closes only on an error, for code that goes on to hand it over.
    """

    def __init__(self, device: Device[Data]) -> None:
        self.title = device.title
        self._device = device
        self._in_use = threading.RLock()
        self._is_closed = False
        with self:
            self._open(waits_out=(Absent, Lost))
        self.items = self._read()

    def close(self) -> None:
        self._is_closed = True
        if self._in_use.acquire(timeout=_CLOSE_S):
            self._device.close()
            self._in_use.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind:
            self.close()

    def _read(self) -> Iterator[Data | Pause]:
        heard_at, is_lost = time.perf_counter(), False
        while True:
            try:
                data = self._read_once(time.perf_counter() - heard_at)
            except EOFError:
                return
            except Lost as cause:
                if not is_lost:
                    log.warning("lost %s (%s); opening it again", *self._texts(cause))
                is_lost = True
                yield Pause.LOST
                self._open(waits_out=(Absent, Lost, InputError))
                heard_at = time.perf_counter()
                continue
            if data is not None:
                if is_lost:
                    log.info("%s is back", printable(self.title))
                heard_at, is_lost = time.perf_counter(), False
            yield Pause.QUIET if data is None else data

    def _read_once(self, silent_s: float) -> Data | None:
        with self._in_use:
            if self._is_closed:
                raise EOFError
            data = self._device.read()
        if data is None and silent_s > self._device.longest_silence_s:
            raise Lost(f"it sent nothing for {self._device.longest_silence_s:g} s")
        return data

    def _open(self, waits_out: tuple[type[Exception], ...]) -> None:
        told = None
        while True:
            with self._in_use:
                if self._is_closed:
                    return
                try:
                    self._device.close()
                    return self._device.open()
                except Changed:
                    raise
                except waits_out as cause:
                    if str(cause) != told:
                        log.info("waiting for %s (%s)", *self._texts(cause))
                    told = str(cause)
            time.sleep(_RETRY_S)

    def _texts(self, cause: Exception) -> tuple[str, str]:
        return printable(self.title), printable(str(cause))
