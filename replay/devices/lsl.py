"""Samples from a Lab Streaming Layer outlet, with the device's own time stamps."""

import logging
import math
import time
from types import ModuleType
from typing import Any

import numpy as np

from replay.devices.connection import READ_S, Absent, Changed, Connection, Lost
from replay.devices.live import Arrival, live_source, select
from replay.readers.common.leads import choose_leads, listing
from replay.readers.common.options import ReadOptions, settle_rate
from replay.readers.common.stream_info import StreamInfo, parse_stream_info
from replay.source import LiveSource
from streamer.errors import InputError, import_extra
from streamer.system_time import unix_ns

_SEARCH_S = 0.5
_ANSWER_S = 5.0
_SILENCE_S = 3.0

log = logging.getLogger(__name__)


def import_pylsl() -> ModuleType:
    try:
        return import_extra("pylsl", "lsl")
    except (RuntimeError, OSError) as error:
        raise InputError(
            "pylsl cannot load its library, liblsl; run pip install --upgrade pylsl, "
            "or install liblsl and name its file in PYLSL_LIB"
        ) from error


def unix_minus_lsl_s(pylsl: ModuleType) -> float:
    """The offset between two clocks, from the quickest of a few readings of both."""
    readings = [(pylsl.local_clock(), unix_ns(), pylsl.local_clock()) for _ in range(3)]
    before, now_ns, after = min(readings, key=lambda each: each[2] - each[0])
    return now_ns / 1e9 - (before + after) / 2


def open_lsl(name: str, options: ReadOptions) -> LiveSource:
    if not name:
        raise InputError("the LSL stream has no name; write lsl:NAME")
    inlet = _Inlet(import_pylsl(), name)
    with Connection(inlet) as connection:
        assert inlet.info
        if not inlet.info.is_numeric:
            raise InputError(
                f"the LSL stream {name!r} holds text, not samples; name the ECG's stream"
            )
        notes: list[str] = []
        try:
            fs = settle_rate(inlet.info.fs, options, notes)
            leads = choose_leads(inlet.info.channels, options.leads, notes)
        except InputError as error:
            raise InputError(f"the LSL stream {name!r}: {error}") from error
        chosen = [inlet.info.channels[index] for index in leads]
        arrivals = select(connection.items, leads)
        return live_source(connection, arrivals, fs, chosen, options.units, notes)


class _Inlet:
    """Finds its stream by name, again and again: LSL's own recovery needs a source id."""

    longest_silence_s = math.inf

    def __init__(self, pylsl: ModuleType, name: str) -> None:
        self.title = f"the LSL stream {name}"
        self.info: StreamInfo | None = None
        self._pylsl, self._name = pylsl, name
        self._failures = (pylsl.util.LostError, pylsl.util.TimeoutError)
        self._inlet: Any = None

    def open(self) -> None:
        found = self._find()
        self._inlet, self._uid = self._pylsl.StreamInlet(found, recover=False), found.uid()
        try:
            self._inlet.open_stream(_ANSWER_S)
            info = parse_stream_info(self._inlet.info(_ANSWER_S).as_xml())
        except self._failures as error:
            raise Absent("it does not answer; check the firewall") from error
        if self.info and (info.fs, info.channels) != (self.info.fs, self.info.channels):
            raise Changed(
                f"the LSL stream {self._name!r} came back with another rate or other channels; "
                "start the replay again"
            )
        self.info, self._heard_at = info, time.perf_counter()
        self._first_offset_s: float | None = None

    def read(self) -> Arrival | None:
        try:
            sample, stamp = self._inlet.pull_sample(timeout=READ_S)
            if sample is None:
                self._check_replacement()
                return None
            samples, stamps = self._inlet.pull_chunk(timeout=0.0)
            offset_s = self._inlet.time_correction(_ANSWER_S) + unix_minus_lsl_s(self._pylsl)
        except self._failures as error:
            raise Lost("its outlet has gone") from error
        self._heard_at = time.perf_counter()
        # Gaps are judged on the outlet's clock, without the jitter of the corrections to it.
        self._first_offset_s = first_s = self._first_offset_s or offset_s
        stamps = np.array([stamp, *stamps]) + first_s
        return Arrival(np.array([sample, *samples], float), stamps, offset_s - first_s)

    def close(self) -> None:
        self._inlet = None

    def _check_replacement(self) -> None:
        """An outlet whose machine lost power never hangs up."""
        if time.perf_counter() - self._heard_at > _SILENCE_S:
            uids = [found.uid() for found in self._search() if found.name() == self._name]
            if uids and self._uid not in uids:
                raise Lost("another outlet has taken its name")

    def _find(self) -> Any:
        visible = self._search()
        if not (named := [found for found in visible if found.name() == self._name]):
            raise Absent(f"visible: {listing(sorted({each.name() for each in visible})) or 'none'}")
        if len(named) > 1:
            log.warning("%d LSL streams have that name; taking the newest", len(named))
        return max(named, key=lambda found: found.created_at())

    def _search(self) -> list[Any]:
        return self._pylsl.resolve_streams(_SEARCH_S)
