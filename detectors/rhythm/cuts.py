"""Cut a beat out of the trace, and measure it.

A cut is `(views, leads, CUT_ROWS)`, with the R peak at row `PEAK`. Each measure is taken lead by
lead, free of units, and averaged by the leads' `shares`, so that a dead or noisy lead is outvoted.
"""

import math

import numpy as np

from detectors.compiled import inlined, inner, kernel
from detectors.rhythm.trace import Floats, level_at

LEVEL, SLOPE, SLOW_SLOPE = VIEWS = range(3)
PEAK, CUT_ROWS = 37, 48
QRS_START = PEAK - 13
P_START, P_STOP = PEAK - 32, PEAK - 6
SHAPE_MEASURES = 11
TINY = 1e-30

_MAX_SHIFT = 4
_CLEAR_RATIO = 30.0  # A beat with this much more power than its background earns half a share.


@kernel
def cut_out(ring: Floats, position: float, newest: int, cut: Floats) -> None:
    """Interpolate the rows around `position`. Those after `newest` repeat it."""
    whole = math.floor(position)
    part = position - whole
    for lead in range(ring.shape[1]):
        for index in range(CUT_ROWS):
            row = whole + index - PEAK
            a, b = (
                level_at(ring, min(row - 1, newest), lead),
                level_at(ring, min(row, newest), lead),
            )
            c = level_at(ring, min(row + 1, newest), lead)
            d = level_at(ring, min(row + 2, newest), lead)
            bend = 2 * a - 5 * b + 4 * c - d + part * (3 * (b - c) + d - a)
            level = b + 0.5 * part * (c - a + part * bend)
            cut[LEVEL, lead, index] = level
            cut[SLOPE, lead, index] = level - cut[LEVEL, lead, max(index - 2, 0)]
            cut[SLOW_SLOPE, lead, index] = level - cut[LEVEL, lead, max(index - 5, 0)]


@kernel
def share_out(ring: Floats, row: int, cut: Floats, trust: Floats, shares: Floats) -> float:
    """Weigh the leads by trust, and by how far the beat at `row` stands out of the second before.

    Return how far it does, from 0 to 1.
    """
    total = clarity = TINY
    for lead in range(len(shares)):
        power = TINY
        for index in range(QRS_START, CUT_ROWS):
            power += np.float64(cut[SLOPE, lead, index]) ** 2 / (CUT_ROWS - QRS_START)
        # A harmonic mean goes by the quiet blocks, so other beats do not count as background.
        quiet = 0.0
        for block in range(row - 96, row, 12):
            energy = 0.005 * power
            for each in range(block, block + 12):
                energy += (
                    np.float64(level_at(ring, each, lead) - level_at(ring, each - 2, lead)) ** 2
                    / 12
                )
            quiet += power / energy / 8
        clear = quiet / (quiet + _CLEAR_RATIO) if power > 2 * TINY else 0.0
        shares[lead] = trust[lead] ** 2 * clear + 1e-6
        total += shares[lead]
        clarity += shares[lead] * clear
    for lead in range(len(shares)):
        shares[lead] /= total
    return clarity / total


@kernel
def update_trust(trust: Floats, likenesses: Floats) -> None:
    """A lead earns trust by showing the same shape beat after beat."""
    for lead in range(len(trust)):
        trust[lead] += 0.25 * (max(0.1, likenesses[lead]) - trust[lead])


@kernel
def align(cut: Floats, template: Floats, shares: Floats, stop: int) -> tuple[float, float]:
    """The best likeness of the QRS complex up to row `stop`, and how much later the cut must be."""
    best = before = after = last = -1.0
    best_shift = 0
    for shift in range(-_MAX_SHIFT, _MAX_SHIFT + 1):
        likeness = 0.0
        for lead in range(len(shares)):
            both, sizes = 0.0, TINY
            for index in range(QRS_START, stop):
                own = np.float64(cut[SLOPE, lead, index])
                other = np.float64(template[SLOPE, lead, min(index - shift, CUT_ROWS - 1)])
                both += own * other
                sizes += own * own + other * other
            likeness += shares[lead] * 2 * both / sizes
        if likeness > best:
            best, best_shift, before, after = likeness, shift, last, -1.0
        elif shift == best_shift + 1:
            after = likeness
        last = likeness
    bend = before - 2 * best + after
    if min(before, after) == -1 or bend >= 0:
        return best, float(best_shift)
    part = 0.5 * (before - after) / bend
    return min(1.0, best - 0.25 * (before - after) * part), best_shift + part


@kernel
def compare(
    cut: Floats, other: Floats, shares: Floats, view: int, start: int, stop: int, by_lead: Floats
) -> tuple[float, float, float, float]:
    """Likeness, correlation, the log ratio of sizes, and the log of the relative difference.

    Likeness is a correlation that a difference in size lowers too. `by_lead` gets each lead's.
    """
    likeness = correlation = log_ratio = log_difference = 0.0
    for lead in range(len(shares)):
        own = covariance(cut[view, lead], cut[view, lead], start, stop) + TINY
        others = covariance(other[view, lead], other[view, lead], start, stop) + TINY
        both = covariance(cut[view, lead], other[view, lead], start, stop)
        by_lead[lead] = alike = 2 * both / (own + others)
        likeness += shares[lead] * alike
        correlation += shares[lead] * both / math.sqrt(own * others)
        log_ratio += shares[lead] * 0.5 * log_ratio_of(own, others)
        log_difference += shares[lead] * math.log(1.005 - alike)
    return likeness, correlation, log_ratio, log_difference


@kernel
def describe(cut: Floats, shares: Floats, measures: Floats) -> None:
    """Fill in the numbers that tell a narrow complex from a wide one, a step or a swell."""
    for index in range(SHAPE_MEASURES):
        measures[index] = 0.0
    for lead in range(len(shares)):
        level, slope, share = cut[LEVEL, lead], cut[SLOPE, lead], shares[lead]
        power = path = bends = up = down = TINY
        for index in range(QRS_START, CUT_ROWS):
            power += np.float64(slope[index]) ** 2
            path += abs(slope[index])
            bends += np.float64(slope[index] - slope[index - 1]) ** 2
            up, down = max(up, slope[index]), max(down, -slope[index])
        measures[0] += share * log_ratio_of(covariance(level, level, QRS_START, CUT_ROWS), power)
        measures[1] += share * log_ratio_of(bends, power)
        measures[2] += share * path * path / (power * (CUT_ROWS - QRS_START))
        measures[3] += share * min(up, down) / max(up, down)
        measures[4] += share * min(1.0, 2 * abs(level[CUT_ROWS - 1] - level[QRS_START]) / path)
        for part in range(6):
            energy = 0.0
            for index in range(QRS_START + 4 * part, QRS_START + 4 * part + 4):
                energy += np.float64(slope[index]) ** 2
            measures[5 + part] += share * math.sqrt(energy / power)


@kernel
def p_size(cut: Floats, shares: Floats) -> float:
    """The log of the P wave's power over the QRS complex's."""
    size = 0.0
    for lead in range(len(shares)):
        slope = cut[SLOW_SLOPE, lead]
        p_wave = covariance(slope, slope, P_START + 6, P_STOP)
        size += shares[lead] * log_ratio_of(10 * p_wave, covariance(slope, slope, P_STOP, CUT_ROWS))
    return size


@kernel
def blend(template: Floats, cut: Floats, rate: float) -> None:
    """Move a template towards a beat. A lead that is far too large, as in a jolt, moves it less."""
    for lead in range(cut.shape[1]):
        own = covariance(cut[SLOPE, lead], cut[SLOPE, lead], 0, CUT_ROWS) + TINY
        usual = covariance(template[SLOPE, lead], template[SLOPE, lead], 0, CUT_ROWS) + TINY
        step = rate * max(1e-3, min(1.0, 2 * math.sqrt(usual / own)))
        for view in range(len(cut)):
            for index in range(CUT_ROWS):
                template[view, lead, index] += step * (
                    cut[view, lead, index] - template[view, lead, index]
                )


@inner
def covariance(first: Floats, second: Floats, start: int, stop: int) -> float:
    first_sum = second_sum = products = 0.0
    for index in range(start, stop):
        one, other = (
            np.float64(first[index]) - first[start],
            np.float64(second[index]) - second[start],
        )
        first_sum += one
        second_sum += other
        products += one * other
    return products - first_sum * second_sum / (stop - start)


@inlined
def log_ratio_of(value: float, base: float) -> float:
    """Bounded, so that an empty lead cannot outweigh the others."""
    return math.log(min(1e3, max(1e-3, (value + TINY) / (base + TINY))))
