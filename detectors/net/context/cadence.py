"""The patient's recent intervals, and how well a candidate keeps to them."""

import math

from detectors.compiled import Record, Records, inner, merged, record_type
from detectors.net.layout import STEP_HZ

N_FEATURES = 10
_N_INTERVALS = 32
_LONGEST_STEPS = 4 * STEP_HZ
_KEPT = 0.94
_NEAR = 0.07
"""Intervals that differ by this share are alike."""

CADENCE = record_type(
    beats=("f8", 2),  # The last one first.
    chance="f8",
    doubt="f8",
    unevenness="f8",
    intervals=("f8", _N_INTERVALS + 1),  # Logarithms of seconds, the newest first.
    weights=("f8", _N_INTERVALS),
)


@merged
def describe_cadence(state: Record, beat: float, out: Records) -> None:
    """How common this interval is: as it stands, or if the last beat was false, or one missed."""
    interval, longer = _log_s(beat - state.beats[0]), _log_s(beat - state.beats[1])
    total, usual, plain, after_false, after_missed = 0.01, 0.0, 0.0, 0.0, 0.0
    like_last, in_pattern = 0.01, 0.0
    for k in range(_N_INTERVALS):
        earlier, weight = state.intervals[k], state.weights[k]
        total, usual = total + weight, usual + weight * earlier
        plain += weight * _nearness(interval - earlier)
        after_false += weight * _nearness(longer - earlier)
        after_missed += weight * _nearness(interval - math.log(2) - earlier)
        # In bigeminy and the like, each interval foretells the next.
        weight *= _nearness(state.intervals[0] - state.intervals[k + 1])
        like_last += weight
        in_pattern += weight * _nearness(interval - earlier)
    out[0], out[1] = interval, 2 * (interval - usual / total)
    out[2] = 2 * (state.intervals[0] - usual / total)
    out[3], out[4] = 2 * math.sqrt(plain / total), 2 * math.sqrt(in_pattern / like_last)
    out[5], out[6] = 2 * math.sqrt(after_false / total), 2 * math.sqrt(after_missed / total)
    out[7] = 3 * math.sqrt(state.unevenness)
    out[8], out[9] = 3 * math.sqrt(1 - state.chance), 3 * math.sqrt(state.doubt)


@merged
def learn_cadence(state: Record, beat: float, chance: float) -> None:
    interval = _log_s(beat - state.beats[0])
    weight = (chance * state.chance) ** 2
    state.unevenness += 0.1 * weight * (abs(interval - state.intervals[0]) - state.unevenness)
    state.doubt += 0.1 * (1 - chance - state.doubt)
    for k in range(_N_INTERVALS, 0, -1):
        state.intervals[k] = state.intervals[k - 1]
    for k in range(_N_INTERVALS - 1, 0, -1):
        state.weights[k] = _KEPT * state.weights[k - 1]
    state.intervals[0], state.weights[0] = interval, weight
    state.beats[0], state.beats[1], state.chance = beat, state.beats[0], chance


@inner
def _log_s(steps: float) -> float:
    return math.log(min(steps, _LONGEST_STEPS) / STEP_HZ)


@inner
def _nearness(difference: float) -> float:
    return 1 / (1 + (difference / _NEAR) ** 2) ** 2
