"""Look over a few seconds of signal: is there a heartbeat, and how large is it in each lead?"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors.base import Samples
from detectors.classic.acceptance import REFRACTORY_S
from detectors.classic.mixing import QRS_S
from detectors.compiled import kernel

Array = NDArray[np.float64]
Rows = NDArray[np.intp]

_SLOWEST_INTERVAL_S = 2.5
_SHORTEST_S = 1.4
_SMALLEST_SHARE = 0.15
_OUTSIZE = 10.0
_CONTRAST = 14.0
_REGULAR_CONTRAST = 3.0
_REGULAR_BEATS = 8
_REGULAR_SPREAD = 0.06
_TINY = 1e-60


@dataclass(frozen=True)
class Heartbeat:
    """What a survey found. `levels` and `noise` are as in `mixing.LEAD`."""

    rows: Rows
    """The middle of each clear QRS complex in the slope signal."""
    levels: Array
    noise: Array
    interval: float
    """The usual number of rows from beat to beat."""


def survey(slopes: Samples, rate: float, is_last_chance: bool) -> tuple[Heartbeat | None, float]:
    """Find bursts of slope that stand out from their surroundings, or that keep strict time.

    Where no more signal will come, one beat and a shorter stretch must do. Also return the bursts'
    contrast, which is 3 or 4 in noise, or NaN where it is too soon to tell.
    """
    fewest_beats, shortest_s = (1, 0.3) if is_last_chance else (2, _SHORTEST_S)
    has_signal = slopes.any(axis=1)
    signal_s = np.count_nonzero(has_signal) / rate
    if signal_s < shortest_s:
        return None, math.nan if signal_s else 0.0
    squares = np.square(slopes, dtype=float)
    mixed = squares[:, 0]
    if slopes.shape[1] > 1:
        mixed = squares @ _lead_weights(_smoothed(squares, QRS_S * rate))
    envelope = _smoothed(mixed, 0.6 * QRS_S * rate)
    rows, usual = _bursts(envelope * has_signal, rate, signal_s)
    # The first beats after a silence dwarf what is usual so far. Wait to see if more follow.
    latest = envelope[-round(_SLOWEST_INTERVAL_S * rate) :]
    if len(rows) < fewest_beats or (latest.max() > _OUTSIZE * usual and not is_last_chance):
        return None, math.nan
    # Beside a gap, any scrap of noise would stand out.
    around = _surroundings(envelope[has_signal], has_signal.cumsum()[rows] - 1, rate)
    contrast = float(_quantile(envelope[rows] / (around + _TINY), 0.5))
    if not _is_heartbeat(rows, contrast):
        return None, contrast
    energy = _smoothed(squares, QRS_S * rate)
    levels = _quantile(energy[rows], 0.5)
    levels[levels < 1e-12 * levels.max()] = 0
    noise = _quantile(energy[rows[0] : rows[-1] + 1], 0.25) / (levels + _TINY)
    interval = float(_quantile(np.diff(rows), 0.5)) if len(rows) > 1 else rate
    return Heartbeat(rows, levels, noise, interval), contrast


def _smoothed(values: Array, n_rows: float) -> Array:
    """A centred rolling mean, with zeros beyond both ends."""
    size = round(n_rows)
    totals = np.zeros((len(values) + size, *values.shape[1:]))
    totals[size // 2 + 1 :][: len(values)] = values
    totals.cumsum(axis=0, out=totals)
    return (totals[size:] - totals[:-size]) / size


def _quantile(values: NDArray[Any], share: float) -> Any:
    """Of each column. NumPy's own spends longer on its checks than a whole survey may."""
    ordered = np.sort(values, axis=0)
    index, fraction = divmod(share * (len(ordered) - 1), 1)
    low = ordered[int(index)]
    return low + fraction * (ordered[int(index) + (fraction > 0)] - low)


def _lead_weights(energy: Array) -> Array:
    """Scale the leads alike, then favour those whose peaks stand furthest above their floor."""
    floor, top = _quantile(energy, 0.3), _quantile(energy, 0.97)
    is_live = top > 1e-12 * top.max()
    return is_live * top / (floor + 0.01 * top + _TINY) ** 2


def _bursts(envelope: Array, rate: float, signal_s: float) -> tuple[Rows, float]:
    """Peaks of about the height that even the slowest heart reaches often, and that height."""
    is_top = envelope[1:] > envelope[:-1]
    is_top[:-1] &= ~is_top[1:]
    rows = is_top.nonzero()[0] + 1
    if not len(rows):
        return rows, 0.0
    is_kept = np.ones(len(rows), np.bool_)
    _thin_out(rows, envelope[rows].argsort(), math.ceil(REFRACTORY_S * rate), is_kept)
    rows = rows[is_kept]
    heights = np.sort(envelope[rows])[::-1]
    heights = heights[heights > 1e-4 * heights[0]]
    n_certain = round(signal_s / _SLOWEST_INTERVAL_S)
    usual = heights[min(max(n_certain, 1), len(heights)) - 1]
    return rows[envelope[rows] > _SMALLEST_SHARE * usual], usual


@kernel
def _thin_out(rows: Rows, by_height: Rows, distance: int, is_kept: NDArray[np.bool_]) -> None:
    """From the tallest peak down, drop those that are nearer than `distance` to a kept one."""
    for place in range(len(rows) - 1, -1, -1):
        peak = by_height[place]
        for side in range(-1, 2, 2):
            other = peak + side
            while is_kept[peak] and 0 <= other < len(rows):
                if abs(rows[other] - rows[peak]) >= distance:
                    break
                is_kept[other], other = False, other + side


def _surroundings(envelope: Array, rows: Rows, rate: float) -> Array:
    reach, last = round(0.6 * rate), len(envelope) - 1
    mirrored = np.abs(last - np.abs(last - np.abs(np.arange(-reach, last + reach))))
    around = envelope.take(mirrored, mode="clip")[rows[:, None] + np.arange(2 * reach)]
    return _quantile(around.T, 0.35)


def _is_heartbeat(rows: Rows, contrast: float) -> bool:
    if contrast > _CONTRAST:
        return True
    if len(rows) < _REGULAR_BEATS or contrast < _REGULAR_CONTRAST:
        return False
    intervals = rows[1:] - rows[:-1]
    spread = _quantile(np.abs(intervals / _quantile(intervals, 0.5) - 1), 0.75)
    return bool(spread < _REGULAR_SPREAD)
