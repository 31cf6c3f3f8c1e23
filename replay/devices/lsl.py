"""Samples from a Lab Streaming Layer outlet, with the device's own time stamps."""

import logging
import time
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from replay.devices.live import in_mv
from replay.readers.common.assemble import name_leads
from replay.readers.common.leads import choose_leads, listing
from replay.readers.common.options import Leads, check_options, settle_rate
from replay.readers.common.stream_info import StreamInfo, parse_stream_info
from replay.source import Block, Chunk, LiveSource
from streamer.errors import InputError, import_extra
from streamer.text import printable

_SEARCH_S = 0.5
_PULL_S = 0.2
_ANSWER_S = 5.0
_SILENCE_S = 3.0
_LEAST_JITTERY_GAP_S = 0.5
_STEADY_STEPS = 100

log = logging.getLogger(__name__)

Stamps = NDArray[np.float64]


def import_pylsl() -> ModuleType:
    try:
        return import_extra("pylsl", "lsl")
    except RuntimeError as error:
        raise InputError("pylsl cannot load liblsl; install it, or set PYLSL_LIB") from error


def unix_minus_lsl_s(pylsl: ModuleType) -> float:
    """The offset between two clocks, from the quickest of a few readings of both."""
    readings = [(pylsl.local_clock(), time.time(), pylsl.local_clock()) for _ in range(3)]
    before, unix, after = min(readings, key=lambda each: each[2] - each[0])
    return unix - (before + after) / 2


def open_lsl(name: str, fs: float | None, leads: Leads, units: str | None) -> LiveSource:
    """Wait for the stream of this name. Its chunks go on across restarts of the outlet."""
    options = check_options(fs, leads, units)
    if not name:
        raise InputError("the LSL stream has no name; write lsl:NAME")
    inlet = _Inlet(import_pylsl(), name)
    info = inlet.info
    if not info.is_numeric:
        raise InputError(f"the LSL stream {name!r} holds text, not samples; name the ECG's stream")
    notes: list[str] = []
    try:
        rate = settle_rate(info.fs, options, notes)
        indices = choose_leads(info.channels, options.leads, notes)
    except InputError as error:
        raise InputError(f"the LSL stream {name!r}: {error}") from error
    chosen = [info.channels[index] for index in indices]
    names = [channel.name for channel in chosen]
    return LiveSource(
        fs=rate,
        leads=names,
        chunks=in_mv(_chunks(inlet, indices, rate), chosen, rate, options.units),
        description="; ".join([f"LSL stream {name} at {rate:g} Hz, {name_leads(names)}", *notes]),
    )


class _Inlet:
    """Finds its stream by name, again and again: LSL's own recovery needs a source id."""

    def __init__(self, pylsl: ModuleType, name: str) -> None:
        self._pylsl, self._name = pylsl, name
        self._lost = (pylsl.util.LostError, pylsl.util.TimeoutError)
        self.info = self._connect()

    def pull(self) -> tuple[Block, Stamps, float]:
        """Wait for samples. Return them, their stamps, and what turns a stamp into Unix time."""
        heard_at = time.perf_counter()
        while True:
            try:
                sample, stamp = self._inlet.pull_sample(timeout=_PULL_S)
                if sample is not None:
                    samples, stamps = self._inlet.pull_chunk(timeout=0.0)
                    to_unix_s = self._inlet.time_correction(_ANSWER_S) + unix_minus_lsl_s(
                        self._pylsl
                    )
                    return (
                        np.array([sample, *samples], float),
                        np.array([stamp, *stamps]),
                        to_unix_s,
                    )
                if time.perf_counter() - heard_at < _SILENCE_S or not self._is_replaced():
                    continue
            except self._lost:
                pass
            self._reconnect()

    def _is_replaced(self) -> bool:
        """An outlet whose machine lost power never hangs up."""
        uids = [found.uid() for found in self._search() if found.name() == self._name]
        return bool(uids) and self._uid not in uids

    def _reconnect(self) -> None:
        log.warning("lost the LSL stream %s", printable(self._name))
        info = self._connect()
        if (info.fs, info.channels) != (self.info.fs, self.info.channels):
            raise InputError(
                f"the LSL stream {self._name!r} came back with another rate or other channels; "
                "start the replay again"
            )
        log.info("the LSL stream %s is back", printable(self._name))

    def _connect(self) -> StreamInfo:
        while True:
            found = self._find()
            self._inlet, self._uid = self._pylsl.StreamInlet(found, recover=False), found.uid()
            try:
                self._inlet.open_stream(_ANSWER_S)
                return parse_stream_info(self._inlet.info(_ANSWER_S).as_xml())
            except self._lost:
                continue

    def _find(self) -> Any:
        told = None
        while True:
            visible = self._search()
            if named := [found for found in visible if found.name() == self._name]:
                if len(named) > 1:
                    log.warning("%d LSL streams have that name; taking the newest", len(named))
                return max(named, key=lambda found: found.created_at())
            others = listing(sorted({found.name() for found in visible})) or "none"
            if others != told:
                log.info(
                    "waiting for the LSL stream %s (visible: %s)", printable(self._name), others
                )
                told = others

    def _search(self) -> list[Any]:
        return self._pylsl.resolve_streams(_SEARCH_S)


def _chunks(inlet: _Inlet, indices: list[int], fs: float) -> Iterator[Chunk]:
    counter = SampleCounter(fs)
    while True:
        samples, stamps, to_unix_s = inlet.pull()
        positions = counter.count(stamps + to_unix_s, stamps)
        for run in np.split(np.arange(len(stamps)), np.flatnonzero(np.diff(positions) > 1) + 1):
            t_ns = max(0, round((stamps[run[-1]] + to_unix_s) * 1e9))
            yield Chunk(samples[run][:, indices], int(positions[run[0]]), t_ns)


class SampleCounter:
    """Gives each sample its index, which jumps where the stamps show that samples were lost.

    Stamps from a device's own clock step evenly, so one lost sample shows. Stamps taken on
    arrival jitter, and there only a long pause counts.
    """

    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._position = -1
        self._last_stamp = self._last_unix_s = np.nan
        self._n_steady = 0

    def count(self, unix_s: Stamps, stamps: Stamps) -> list[int]:
        positions = []
        for time_s, stamp in zip(unix_s.tolist(), stamps.tolist(), strict=True):
            # Only Unix time carries over to an outlet that restarted on another clock.
            elapsed_s = time_s - self._last_unix_s
            is_long = elapsed_s > _LEAST_JITTERY_GAP_S
            missing = (elapsed_s if is_long else stamp - self._last_stamp) * self._fs - 1
            is_gap = is_long or (0.5 < missing < self._fs and self._n_steady >= _STEADY_STEPS)
            if not is_gap:
                self._n_steady = self._n_steady + 1 if abs(missing) < 0.002 else 0
            self._position += 1 + (round(missing) if is_gap else 0)
            self._last_stamp, self._last_unix_s = stamp, time_s
            positions.append(self._position)
        return positions
