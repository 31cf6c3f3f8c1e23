"""Find the sampling period and the gaps in time stamps that are rounded, jittered or shared.

Rows are taken to be evenly spaced except at gaps. A stamp's *lag* is how far it stands behind that
even spacing. Rounding, jitter and a logger that stalls and catches up all make the lag rise and
fall again. Only a gap makes it rise and stay.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from replay.readers.common.assemble import Gaps
from replay.source import Block

_WINDOW_ROWS = 2**18
_MARGIN_ROWS = 2**13
_CATCH_UP_ROWS = 1000
_STAMPS_BESIDE_A_GAP = 200
_WORST_STRAY_PERIODS = 250

Rows = NDArray[np.intp]


class UnusableStamps(Exception):
    """The stamps fit no steady rate. The message completes "the time stamps ..."."""


@dataclass(frozen=True)
class Timeline:
    period: float
    """From one sample to the next, in the stamps' own unit."""
    tolerance: float
    """How far the stamps leave the period in doubt, as a share of it."""
    stray: float
    """How far nine stamps in ten stand from the even spacing at most, in periods."""
    gaps: Gaps
    n_rows: int

    def rate_hz(self, unit_s: float) -> float:
        """The roundest rate that the stamps allow."""
        rate = 1 / (self.period * unit_s)
        rounded = (round(rate, digits) for digits in range(7))
        return next((each for each in rounded if abs(each / rate - 1) <= self.tolerance), rate)


@dataclass(frozen=True)
class _Fit:
    period: float
    weight: float
    stray: float
    gaps: list[tuple[int, float]]
    """The row after each gap, and the gap's length in periods."""


def trace_timeline(stamps: Iterable[Block]) -> Timeline:
    """Follow blocks of stamps, one a row and NaN where a row has none, in bounded memory."""
    fits: list[_Fit] = []
    gaps: list[tuple[int, float]] = []
    n_rows = 0
    for first_row, window, own_rows in _windows(stamps):
        fits.append(_fit(window))
        gaps += [(first_row + row, length) for row, length in fits[-1].gaps if row in own_rows]
        n_rows = first_row + len(window)
    weights = [fit.weight for fit in fits]
    period = float(np.average([fit.period for fit in fits], weights=weights))
    stray = max(fit.stray for fit in fits)
    if stray > _WORST_STRAY_PERIODS or any(abs(fit.period / period - 1) > 0.05 for fit in fits):
        raise UnusableStamps("keep no steady rate")
    tolerance = max(max(stray, 0.05) / n_rows, 2.5 * stray / sum(weights) ** 0.5)
    return Timeline(period, tolerance, stray, _in_whole_samples(gaps), n_rows)


def unwrap(stamps: Iterable[Block], cycles: Sequence[float], least_fall: float) -> Iterator[Block]:
    """Undo restarts from zero: a fall of over `least_fall` ends the shortest cycle that fits it."""
    last, offset = np.nan, 0.0
    for block in stamps:
        block = block.copy()
        known = np.isfinite(block)
        if known.any():
            falls = -np.diff(block[known], prepend=last)
            fitting = [(falls > least_fall) & (falls <= cycle) for cycle in cycles]
            offsets = offset + np.cumsum(np.select(fitting, cycles))
            last, offset = block[known][-1], offsets[-1]
            block[known] += offsets
        yield block


def _windows(stamps: Iterable[Block]) -> Iterator[tuple[int, Block, range]]:
    """Overlapping windows: the first row of each, its stamps, and the rows whose gaps it owns."""
    held: list[Block] = [np.empty(0)]
    first_row, own_from, count = 0, 0, 0
    for block in stamps:
        if count >= _WINDOW_ROWS:
            window = np.concatenate(held)
            yield first_row, window, range(own_from, count - _MARGIN_ROWS)
            held = [window[-2 * _MARGIN_ROWS :]]
            first_row += count - 2 * _MARGIN_ROWS
            own_from, count = _MARGIN_ROWS, 2 * _MARGIN_ROWS
        held.append(block)
        count += len(block)
    yield first_row, np.concatenate(held), range(own_from, count)


def _fit(stamps: Block) -> _Fit:
    stamped = np.flatnonzero(np.isfinite(stamps))
    rows = stamped[_packet_ends(stamps[stamped])]
    times = stamps[rows] - stamps[rows[0]]
    period, least_gap = _first_estimate(rows, times)
    if np.diff(times).min() < -_WORST_STRAY_PERIODS * period:
        raise UnusableStamps("run backwards")
    starts = _gap_ends(times - rows * period, rows, least_gap)
    if _are_rounding(starts, len(rows)):
        period = _slope(rows, times, _long_gap_ends(rows, times, period))[0]
        starts = _gap_ends(times - rows * period, rows, max(3 * least_gap, 1.5 * period))
    period, weight, stray = _slope(rows, times, starts)
    # Once more, since the first period may have been too rough to show every gap.
    starts = np.union1d(
        starts, _gap_ends(times - rows * period, rows, max(3 * least_gap, 1.5 * period))
    )
    period, weight, stray = _slope(rows, times, starts)
    after = stamped[np.searchsorted(stamped, rows[starts - 1], side="right")]
    lengths = _gap_lengths(times / period - rows, starts)
    return _Fit(period, weight, stray, list(zip(after.tolist(), lengths, strict=True)))


def _packet_ends(times: Block) -> Rows:
    """Of rows that arrived together, with one stamp or nearly so, only the last is on time."""
    steps = np.diff(times)
    if np.count_nonzero(steps > 0) < 2:
        raise UnusableStamps("do not advance")
    longest = 3 * np.quantile(steps[steps > 0], 0.995, method="lower")
    rough_period = np.clip(steps, -longest, longest).mean()
    if rough_period <= 0:
        raise UnusableStamps("run backwards")
    # A gap must not pass for the period, or every row would seem part of one packet.
    ends = np.flatnonzero(np.abs(steps) > 0.25 * rough_period)
    if len(ends) < 2:
        raise UnusableStamps("do not advance")
    # The last packet may be cut short, so it counts only if it is a single row like the others.
    return np.append(ends, len(steps)) if len(ends) > 0.9 * len(steps) else ends


def _first_estimate(rows: Rows, times: Block) -> tuple[float, float]:
    """The period, and the least rise in lag that noise does not explain."""
    counts, steps = np.diff(rows), np.diff(times)
    period = float(np.median(steps / counts))
    if period <= 0:
        raise UnusableStamps("run backwards")
    for _ in range(2):
        excess = steps - counts * period
        # Noise makes steps both short and long, and gaps only long, so the short ones measure it.
        least_gap = max(0.6 * period, -1.5 * float(np.quantile(excess, 0.002)))
        usual = np.abs(excess) <= least_gap
        period = float(steps[usual].sum() / counts[usual].sum()) if usual.any() else period
    return period, least_gap


def _gap_ends(lags: Block, rows: Rows, least_gap: float) -> Rows:
    """The stamps at which the lag rises and does not come down again."""
    suspects = np.flatnonzero(np.diff(lags) > least_gap)
    if not len(suspects):
        return suspects
    from scipy.ndimage import minimum_filter1d

    reach = max(4, _CATCH_UP_ROWS * len(rows) // int(rows[-1] - rows[0]))
    floor = minimum_filter1d(lags, reach, mode="nearest", origin=-(reach // 2))
    return np.flatnonzero(np.diff(floor) > least_gap) + 1


def _are_rounding(starts: Rows, n_stamps: int) -> bool:
    """Gaps that come all the time, or like clockwork, are a rounded rate and no loss."""
    return len(starts) > 10 and (len(starts) > n_stamps / 15 or np.ptp(np.diff(starts)) <= 1)


def _long_gap_ends(rows: Rows, times: Block, period: float) -> Rows:
    steps = np.diff(times)
    return np.flatnonzero(steps > 2.5 * np.quantile(steps, 0.9)) + 1


def _slope(rows: Rows, times: Block, starts: Rows) -> tuple[float, float, float]:
    """One least-squares period for all stretches between gaps, its weight, and the stray."""
    stretch = np.searchsorted(starts, np.arange(len(rows)), side="right")
    sizes = np.bincount(stretch)
    x = rows - (np.bincount(stretch, rows) / sizes)[stretch]
    y = times - (np.bincount(stretch, times) / sizes)[stretch]
    weight = float(x @ x)
    if not weight or x @ y <= 0:
        raise UnusableStamps("keep no steady rate")
    period = float(x @ y) / weight
    return period, weight, float(np.quantile(np.abs(y / period - x), 0.9))


def _gap_lengths(lags: Block, starts: Rows) -> list[float]:
    near = _STAMPS_BESIDE_A_GAP
    return [
        float(np.median(after[:near]) - np.median(before[-near:]))
        for before, after in pairwise(np.split(lags, starts))
    ]


def _in_whole_samples(gaps: Sequence[tuple[int, float]]) -> Gaps:
    """Round the running total, so that many gaps add up to no drift."""
    totals = np.round(np.cumsum([max(length, 0.0) for _, length in gaps]))
    lengths = np.diff(totals, prepend=0)
    return [(row, int(length)) for (row, _), length in zip(gaps, lengths, strict=True) if length]
