"""Samples from standard input, a line each."""

import contextlib
import dataclasses
import math
import os
import queue
import sys
import threading

from replay.devices.connection import READ_S, Connection
from replay.devices.lines import Received, open_lines
from replay.readers.common.options import ReadOptions
from replay.source import LiveSource
from streamer.errors import InputError
from streamer.system_time import unix_ns

_READ_BYTES = 2**14
_READS_AHEAD = 256


def open_stdin(options: ReadOptions) -> LiveSource:
    if options.fs is None:
        raise InputError("standard input states no sampling rate; give one with --fs HZ")
    return dataclasses.replace(open_lines(Connection(_Input()), options), can_wait=True)


class _Input:
    """Read on a thread, since Windows cannot wait for a pipe with a time limit."""

    title = "standard input"
    longest_silence_s = math.inf

    def __init__(self) -> None:
        self._received: queue.Queue[Received] = queue.Queue(_READS_AHEAD)

    def open(self) -> None:
        threading.Thread(target=self._receive, daemon=True).start()

    def read(self) -> Received | None:
        try:
            received = self._received.get(timeout=READ_S)
        except queue.Empty:
            return None
        if not received[0]:
            raise EOFError
        return received

    def close(self) -> None:
        pass

    def _receive(self) -> None:
        with contextlib.suppress(OSError, AttributeError):  # Unplugged, or never there.
            while content := os.read(sys.stdin.fileno(), _READ_BYTES):
                self._received.put((content, unix_ns() / 1e9))
        self._received.put((b"", 0))
