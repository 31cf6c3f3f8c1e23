"""The latest seconds of signal, at one rate whatever the input's, and free of steady interference.

A row holds every lead's level at one moment. Rows come at `ROW_HZ` for a human heart and faster for
a faster species, so that all later steps can count in rows.
"""

import math

import numpy as np
from numpy.typing import NDArray

from detectors.base import Samples
from detectors.canceller import CANCELLER, cancel
from detectors.compiled import Record, Records, inlined, kernel, record_type

ROW_HZ = 125.0
RING_ROWS = 2048

Floats = NDArray[np.float32]

_MAINS_HZ = (50.0, 60.0)
_NOTCH_RADIUS = 0.85
_KEPT = 0.96  # Of the level, from row to row: a high-pass at 0.8 Hz.
_LARGEST_VALUE = 1e12  # Above any converter's counts.
_SMALLEST_VALUE = 1e-18  # Below this, arithmetic on a fading level would turn slow.
_WILD_RATIO = 60.0

_LEAD = record_type(
    value=float,
    height=float,  # The sum of the changes, without those into and out of a gap.
    this_row=float,
    next_row=float,
    largest_rise=float,
    notches=(float, 4),
    level=float,
    canceller=CANCELLER,
)
_CLOCK = record_type(
    rows_per_sample=float,
    parts=int,  # Slow input is interpolated, this many points to a sample.
    n_rows=int,
    this_weight=float,
    next_weight=float,
    notch_cosines=(float, 2),
)


class Trace:
    """Takes samples, and keeps `ring`: row `r` is at `ring[r % RING_ROWS]`."""

    def __init__(self, fs: float, n_leads: int, time_scale: float) -> None:
        row_hz = ROW_HZ / time_scale
        self.rows_per_sample = row_hz / fs
        self.ring: Floats = np.zeros((RING_ROWS, n_leads), np.float32)
        self.n_samples = 0
        self._leads = np.zeros(n_leads, _LEAD)
        self._leads["value"] = math.nan
        self._clock = np.zeros(1, _CLOCK)
        self._clock["rows_per_sample"] = self.rows_per_sample
        self._clock["parts"] = math.ceil(2.5 * self.rows_per_sample)
        # In a small animal the mains lie within the QRS complex's band. The canceller takes them.
        mains_hz = [hz if hz > row_hz / 4 else row_hz / 2 for hz in _MAINS_HZ]
        self._clock["notch_cosines"] = [math.cos(math.tau * hz / row_hz) for hz in mains_hz]

    def extend(self, samples: Samples) -> None:
        _extend(samples, self.n_samples, self._clock, self._leads, self.ring)
        self.n_samples += len(samples)

    def newest_row(self, sample: int) -> int:
        """The latest row that needs nothing after this sample."""
        return int(sample * self.rows_per_sample) - 1


@inlined
def level_at(ring: Floats, row: int, lead: int) -> float:
    return ring[np.uintp(row & (RING_ROWS - 1)), lead]


@kernel
def _extend(samples: Samples, first: int, clocks: Records, leads: Records, ring: Floats) -> None:
    """Share each point between the two nearest rows, which is a triangular low-pass."""
    clock = clocks[0]
    for index in range(len(samples)):
        for left in range(clock.parts - 1, -1, -1):
            time = max(0.0, (first + index - left / clock.parts) * clock.rows_per_sample)
            if time >= clock.n_rows + 1:
                _finish_row(clock, leads, ring)
            share = time - clock.n_rows
            clock.this_weight += 1 - share
            clock.next_weight += share
            for number in range(len(leads)):
                lead, value = leads[number], np.float64(samples[index, number])
                change = (value - lead.value) / (left + 1)
                if abs(change) < _LARGEST_VALUE:
                    lead.height += change
                    value = lead.value + change
                lead.value = value
                lead.this_row += (1 - share) * lead.height
                lead.next_row += share * lead.height


@inlined
def _finish_row(clock: Record, leads: Records, ring: Floats) -> None:
    for number in range(len(leads)):
        lead = leads[number]
        mean = lead.this_row / clock.this_weight
        # Heights count from the latest row, so that a flat lead gives exact zeros in the end.
        lead.height -= mean
        lead.this_row, lead.next_row = lead.next_row - mean * clock.next_weight, 0.0
        rise = _without_mains(clock, lead, _tamed(lead, mean, clock.n_rows))
        lead.level = _KEPT * lead.level + cancel(lead.canceller, rise)
        ring[np.uintp(clock.n_rows & (RING_ROWS - 1)), number] = lead.level
    clock.this_weight, clock.next_weight = clock.next_weight, 0.0
    clock.n_rows += 1


@inlined
def _tamed(lead: Record, rise: float, row: int) -> float:
    """Drop a rise far beyond any of late, such as a wild sample's, before the filters ring."""
    size = abs(rise)
    if row > 2 * ROW_HZ and size > _WILD_RATIO * lead.largest_rise > _WILD_RATIO * 1e-12:
        lead.largest_rise *= 2
        return 0.0
    lead.largest_rise = max(size, 0.999 * lead.largest_rise, _SMALLEST_VALUE)
    if size < _SMALLEST_VALUE:
        lead.height = lead.this_row = 0.0
        return _SMALLEST_VALUE
    return rise


@inlined
def _without_mains(clock: Record, lead: Record, rise: float) -> float:
    for notch in range(2):
        twice_cosine = 2 * clock.notch_cosines[notch]
        last, earlier = lead.notches[2 * notch], lead.notches[2 * notch + 1]
        inner = rise + _NOTCH_RADIUS * (twice_cosine * last - _NOTCH_RADIUS * earlier)
        lead.notches[2 * notch], lead.notches[2 * notch + 1] = inner, last
        rise = inner - twice_cosine * last + earlier
    return rise
