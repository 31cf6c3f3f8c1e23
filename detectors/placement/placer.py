"""Placement for a detector that keeps no rows of its own, or none that are new enough."""

import math

import numpy as np
from numpy.typing import NDArray

from detectors.base import MAX_VALUE, Samples
from detectors.classic.filters import BIQUAD, BIQUAD_MEMORY, biquad, notch
from detectors.compiled import Record, Records, inlined, kernel, record_type
from detectors.placement.beat import place
from detectors.placement.state import MAX_RATE, PLACED_LEAD, PLACER, start_placer

_HISTORY_S = 2.5
_STATE = record_type(
    placer=PLACER,
    step=int,  # A row is the mean of this many samples.
    n_rows=int,
    samples_in_row=int,
    first_notch=BIQUAD,
    second_notch=BIQUAD,
)
_CHANNEL = record_type(
    value=float,
    total=float,
    mean=float,  # Of the previous row.
    first_notch=BIQUAD_MEMORY,
    second_notch=BIQUAD_MEMORY,
)
NO_BEATS = np.empty((0, 2))


class Placer:
    """Takes the same samples as its detector, and moves the detector's marks."""

    def __init__(self, fs: float, n_leads: int, time_scale: float = 1.0) -> None:
        step = math.ceil(fs * time_scale / MAX_RATE)
        rate = fs * time_scale / step
        self._states = np.zeros(1, _STATE)
        state = self._states[0]
        start_placer(state["placer"], rate)
        state["step"] = step
        state["first_notch"], state["second_notch"] = notch(50.0, fs / step), notch(60.0, fs / step)
        self._channels = np.zeros(n_leads, _CHANNEL)
        self._channels["value"] = self._channels["mean"] = np.nan
        self._leads = np.zeros(n_leads, PLACED_LEAD)
        self._rises = np.zeros((1 << int(_HISTORY_S * rate).bit_length(), n_leads), np.float32)

    def process(self, samples: Samples, beats: NDArray[np.float64] = NO_BEATS) -> None:
        """Take every chunk, with a row for each beat that it decides: mark, `decided`, any more.

        Each mark, in samples, is replaced by the beat's position, from 0 to `decided`.
        """
        _advance(self._states, self._channels, self._leads, self._rises, samples, beats)


@kernel
def _advance(
    states: Records,
    channels: Records,
    leads: Records,
    rises: Samples,
    samples: Samples,
    beats: NDArray[np.float64],
) -> None:
    state = states[0]
    first = state.n_rows * state.step + state.samples_in_row
    used, middle = 0, (state.step - 1) / 2
    for index in range(len(beats) + 1):
        is_beat = index < len(beats)
        stop = min(int(beats[index, 1]) + 1 - first, len(samples)) if is_beat else len(samples)
        while used < stop:
            count = min(state.step - state.samples_in_row, stop - used)
            _add_to_row(state, channels, rises, samples, used, count)
            used += count
        if is_beat:
            mark = (beats[index, 0] - middle) / state.step
            row = place(state.placer, leads, rises, mark, state.n_rows - 1)
            beats[index, 0] = min(max(row * state.step + middle, 0.0), beats[index, 1])


@inlined
def _add_to_row(
    state: Record, channels: Records, rises: Samples, samples: Samples, start: int, count: int
) -> None:
    is_complete = state.samples_in_row + count == state.step
    for lead in range(len(channels)):
        channel = channels[lead]
        last, total = channel.value, channel.total
        for offset in range(count):
            value = np.float64(samples[np.uintp(start + offset), lead])
            last = value if abs(value) < MAX_VALUE else last
            total += last
        channel.value, channel.total = last, total
        if is_complete:
            rises[np.uintp(state.n_rows & (len(rises) - 1)), lead] = _end_row(state, channel)
    state.samples_in_row = 0 if is_complete else state.samples_in_row + count
    state.n_rows += is_complete


@inlined
def _end_row(state: Record, channel: Record) -> float:
    mean = channel.total / state.step
    rise = mean - channel.mean
    channel.mean, channel.total = mean, 0.0
    rise = biquad(state.first_notch, channel.first_notch, 0.0 if math.isnan(rise) else rise)
    return biquad(state.second_notch, channel.second_notch, rise)
