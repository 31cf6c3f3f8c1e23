"""Look over a few seconds of signal: is there a heartbeat, and how large is it in each lead?"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from detectors.classic.acceptance import REFRACTORY_S
from detectors.classic.mixing import QRS_S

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


def survey(slopes: Array, rate: float, is_last_chance: bool) -> Heartbeat | None:
    """Find bursts of slope that stand out from their surroundings, or that keep strict time.

    Where no more signal will come, one beat and a shorter stretch must do.
    """
    fewest_beats, shortest_s = (1, 0.3) if is_last_chance else (2, _SHORTEST_S)
    has_signal = slopes.any(axis=1)
    if has_signal.sum() < shortest_s * rate:
        return None
    energy = _smoothed(slopes**2, QRS_S * rate)
    envelope = _smoothed(slopes**2 @ _lead_weights(energy, rate), 0.6 * QRS_S * rate)
    rows, usual = _bursts(envelope * has_signal, rate, has_signal.sum() / rate)
    # The first beats after a silence dwarf what is usual so far. Wait to see if more follow.
    latest = envelope[-round(_SLOWEST_INTERVAL_S * rate) :]
    if len(rows) < fewest_beats or (latest.max() > _OUTSIZE * usual and not is_last_chance):
        return None
    # Beside a gap, any scrap of noise would stand out.
    around = _surroundings(envelope[has_signal], np.cumsum(has_signal)[rows] - 1, rate)
    if not _is_heartbeat(rows, envelope[rows] / (around + _TINY)):
        return None
    levels = np.median(energy[rows], axis=0)
    levels[levels < 1e-12 * levels.max()] = 0
    noise = np.quantile(energy[rows[0] : rows[-1] + 1], 0.25, axis=0) / (levels + _TINY)
    interval = float(np.median(np.diff(rows))) if len(rows) > 1 else rate
    return Heartbeat(rows, levels, noise, interval)


def _smoothed(energy: Array, n_rows: float) -> Array:
    return np.maximum(uniform_filter1d(energy, round(n_rows), axis=0, mode="constant"), 0)


def _lead_weights(energy: Array, rate: float) -> Array:
    """Scale the leads alike, then favour those whose peaks stand furthest above their floor."""
    floor, top = np.quantile(energy, [0.3, 0.97], axis=0)
    is_live = top > 1e-12 * top.max()
    return is_live * top / (floor + 0.01 * top + _TINY) ** 2


def _bursts(envelope: Array, rate: float, signal_s: float) -> tuple[Rows, float]:
    """Peaks of about the height that even the slowest heart reaches often, and that height."""
    rows, _ = find_peaks(np.append(envelope, 0), distance=REFRACTORY_S * rate)
    if not len(rows):
        return rows, 0.0
    heights = np.sort(envelope[rows])[::-1]
    heights = heights[heights > 1e-4 * heights[0]]
    n_certain = round(signal_s / _SLOWEST_INTERVAL_S)
    usual = heights[np.clip(n_certain, 1, len(heights)) - 1]
    return rows[envelope[rows] > _SMALLEST_SHARE * usual], usual


def _surroundings(envelope: Array, rows: Rows, rate: float) -> Array:
    around = rows[:, None] + np.arange(-round(0.6 * rate), round(0.6 * rate))
    mirrored = np.abs(len(envelope) - 1 - np.abs(len(envelope) - 1 - np.abs(around)))
    return np.quantile(envelope.take(mirrored, mode="clip"), 0.35, axis=1)


def _is_heartbeat(rows: Rows, contrast: Array) -> bool:
    if np.median(contrast) > _CONTRAST:
        return True
    if len(rows) < _REGULAR_BEATS or np.median(contrast) < _REGULAR_CONTRAST:
        return False
    intervals = np.diff(rows)
    spread = np.quantile(np.abs(intervals / np.median(intervals) - 1), 0.75)
    return bool(spread < _REGULAR_SPREAD)
