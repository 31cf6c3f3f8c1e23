"""MNE's `Raw`, in which every EEG and MEG file that MNE opens arrives."""

import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from replay.readers.common.assemble import assemble, block_rows
from replay.readers.common.file_source import FileSource
from replay.readers.common.leads import Channel, choose_leads
from replay.readers.common.options import Leads, ReadOptions, check_options
from replay.readers.common.shape import HEAD_SAMPLES
from replay.source import Block

# MNE calls a channel EEG or miscellaneous wherever the file does not say what it is.
_OPEN_TYPES = ("ecg", "eeg", "misc", "bio")
_LARGEST_ECG_V = 0.05


def is_raw(signal: object) -> bool:
    return "mne" in sys.modules and isinstance(signal, sys.modules["mne"].io.BaseRaw)


def open_raw(raw: Any, leads: Leads = None) -> FileSource:
    """The ECG in a `Raw`. Its samples count from the first that the `Raw` holds."""
    return source_of_raw("MNE Raw", raw, check_options(None, leads, None), [])


def source_of_raw(kind: str, raw: Any, options: ReadOptions, notes: list[str]) -> FileSource:
    channels = [
        Channel(name, "V", sensor)
        if sensor in _OPEN_TYPES or sensor in name.lower()
        else Channel(name, "V", sensor, is_signal=_may_be_mistyped(sensor))
        for name, sensor in zip(raw.ch_names, raw.get_channel_types(), strict=True)
    ]
    step = block_rows(max(1, len(channels) // 8))

    def read(indices: Sequence[int]) -> Iterator[Block]:
        for start in range(0, raw.n_times, step):
            block = raw.get_data(list(indices), start, start + step, verbose="error").T.copy()
            for first, stop in _skipped(raw):
                block[max(first - start, 0) : max(stop - start, 0)] = np.nan
            yield block

    def peek(index: int) -> Block:
        return raw.get_data([index], 0, HEAD_SAMPLES, verbose="error")[0]

    leads = choose_leads(channels, options.leads, notes, peek)
    chosen = [channels[index] for index in leads]
    fs = float(raw.info["sfreq"])
    return assemble(kind, chosen, fs, int(raw.n_times), lambda: read(leads), options, notes)


def _may_be_mistyped(sensor: str) -> bool:
    return sensor in ("eog", "emg", "seeg", "ecog", "dbs")


def _skipped(raw: Any) -> list[tuple[int, int]]:
    """The rows in which nothing was acquired, which MNE fills with zeros."""
    fs, marks = raw.info["sfreq"], raw.annotations
    skips = marks.description == "BAD_ACQ_SKIP"
    onsets_s = marks.onset[skips] - raw.first_time
    ends_s = onsets_s + marks.duration[skips]
    return [(round(a * fs), round(b * fs)) for a, b in zip(onsets_s, ends_s, strict=True)]
