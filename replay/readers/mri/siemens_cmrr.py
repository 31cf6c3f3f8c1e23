"""The logs of CMRR's sequences for Siemens scanners: a row for each sample of each channel.

A row is a time in tics of 2.5 ms since midnight, a channel, a value, and perhaps a trigger's name.
"""

import re
from array import array
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from replay.readers.common.assemble import MOST_VALUES_AT_ONCE
from replay.readers.common.file_source import FileSource
from replay.readers.common.leads import Channel
from replay.readers.common.options import ReadOptions
from replay.readers.common.tracks import Track, open_tracks, track_of
from replay.readers.common.units import COUNTS
from replay.readers.text.decoding import TextFile
from replay.source import Block
from streamer.errors import InputError

_TICS_PER_S = 400
_DAY_TICS = 86_400 * _TICS_PER_S
_NUMBER = r"\d{1,9}(?:\.\d+)?(?:[eE]\+?0?\d)?"
_APART = r'[ \t,;"]'
_ROW = re.compile(
    rf"(?m)^{_APART}*({_NUMBER}){_APART}+(ECG\d?|PULS|RESP|EXT\d?){_APART}+({_NUMBER})"
    rf"{_APART}*(\w*TRIGGER)?"
)
_TRIGGER_VALUE = "2048"
# The scanner often skips a tic or two, which is no gap.
_MOST_STEPS_BRIDGED = 4

_Rows = dict[str, tuple["array[float]", "array[float]"]]
"""Each channel's tics and values."""


@dataclass(frozen=True)
class _Evened:
    """Values at whole steps, of which some may be missing, as evenly spaced samples."""

    steps: Block
    values: Block

    def __len__(self) -> int:
        return int(self.steps[-1]) + 1

    def __getitem__(self, rows: slice) -> Block:
        wanted = np.arange(*rows.indices(len(self)))
        after = np.searchsorted(self.steps, wanted)
        hole = self.steps[after] - self.steps[np.maximum(after - 1, 0)]
        is_known = (self.steps[after] == wanted) | ((hole > 0) & (hole <= _MOST_STEPS_BRIDGED))
        return np.where(is_known, np.interp(wanted, self.steps, self.values), np.nan)


def open_cmrr(file: TextFile, options: ReadOptions) -> FileSource:
    rows = _read_rows(file)
    if not rows:
        raise InputError(
            "no ECG: this CMRR log holds no samples; give the one that ends in _ECG.log"
        )
    # A log that runs past midnight starts again from 0.
    origin = min(tics[0] for tics, _ in rows.values()) - _DAY_TICS // 24
    first = min(((np.asarray(tics) - origin) % _DAY_TICS).min() for tics, _ in rows.values())
    tracks = [
        _track(name, (np.asarray(tics) - origin) % _DAY_TICS - first, np.asarray(values))
        for name, (tics, values) in sorted(rows.items())
    ]
    return open_tracks("Siemens CMRR log", tracks, options, [])


def _read_rows(file: TextFile) -> _Rows:
    rows: _Rows = defaultdict(lambda: (array("d"), array("f")))
    for piece in file.pieces():
        for tic, name, value, trigger in _ROW.findall(piece):
            if not (trigger and value == _TRIGGER_VALUE):
                rows[name][0].append(float(tic))
                rows[name][1].append(float(value))
        if sum(len(tics) for tics, _ in rows.values()) > MOST_VALUES_AT_ONCE // 2:
            raise InputError(
                f"it has over {MOST_VALUES_AT_ONCE // 2:,} rows, which is the limit; split it"
            )
    return rows


def _track(name: str, tics: Block, values: Block) -> Track:
    tics, firsts = np.unique(tics, return_index=True)
    step = max(1.0, float(np.median(np.diff(tics)))) if len(tics) > 1 else 1.0
    is_dead = values.min() == values.max()
    channel = Channel(name, COUNTS, is_marked_ecg=False if is_dead else None)
    return track_of(channel, _TICS_PER_S / step, _Evened(tics / step, values[firsts].astype(float)))
