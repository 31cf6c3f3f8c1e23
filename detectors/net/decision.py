"""From the network's answers to beats: a sure beat fires at once, a doubtful one waits."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from detectors.compiled import compiled
from detectors.net.layout import FIRST_AGE, N_AGES, STEP_MS

REFRACTORY_STEPS = 165 / STEP_MS
SAME_BEAT_STEPS = 6
"""Answers this near to the likeliest one speak of the same beat."""
SAME_PEAK_STEPS = 2
"""Answers this near to it speak of the same peak, and place it between two steps."""
SILENCE_STEPS = 3000 / STEP_MS
SURE_ODDS = 5000.0
"""After a silence there is no beat to compare with, and a P wave can pass for a QRS complex.
Short of these odds, the first beat waits to see whether something larger follows."""
_HOPELESS_LOGIT = -5.0


class Thresholds(NamedTuple):
    """How likely a beat must be. The odds asked for fall from `early` to `late` as it ages."""

    early: float
    late: float
    first_ms: float
    """The age, behind the front end's filter, at which `early` applies. None fires younger."""
    settled_ms: float
    """The age from which `late` applies."""


DECIDER = np.dtype(
    [
        *((name, "f8") for name in Thresholds._fields),
        ("last_beat", "f8"),
        ("beat", "f8"),
        ("chance", "f8"),
    ]
)
"""`beat` and `chance` describe the latest step's candidate. Times are in steps."""


def new_decider(thresholds: Thresholds) -> NDArray[np.void]:
    return np.array([(*thresholds, -np.inf, 0.0, 0.0)], DECIDER)


@compiled(error_model="numpy")
def decide(decider: Any, logits: NDArray[np.float32], step: int) -> bool:
    """Weigh one step's answer. True means that `decider.beat` is a new beat."""
    _find_candidate(decider, logits, step)
    if decider.chance < decider.late or decider.chance < _chance_needed(decider, step):
        return False
    decider.last_beat = decider.beat
    return True


@njit(inline="always")
def _find_candidate(decider: Any, logits: NDArray[np.float32], step: int) -> None:
    """The likeliest beat that is clear of the last one."""
    n_open = int(min(step - FIRST_AGE - decider.last_beat - REFRACTORY_STEPS + 1, N_AGES))
    decider.chance = 0.0
    best, top = 0, -np.inf
    for index in range(n_open):
        if logits[index] > top:
            best, top = index, logits[index]
    if top - logits[N_AGES] < _HOPELESS_LOGIT:
        return
    total = same_beat = same_peak = moment = 0.0
    for index in range(N_AGES + 1):
        odds = math.exp(logits[index] - top)
        total += odds
        if index < n_open and abs(index - best) <= SAME_BEAT_STEPS:
            same_beat += odds
            if abs(index - best) <= SAME_PEAK_STEPS:
                same_peak += odds
                moment += odds * index
    decider.beat = step - FIRST_AGE - moment / same_peak
    decider.chance = same_beat / total


@njit(inline="always")
def _chance_needed(decider: Any, step: int) -> float:
    age_ms = (step - decider.beat) * STEP_MS
    if age_ms < decider.first_ms:
        return math.inf
    settled = min((age_ms - decider.first_ms) / (decider.settled_ms - decider.first_ms), 1.0)
    early_odds = _odds(decider.early)
    if step - decider.last_beat > SILENCE_STEPS:
        early_odds, settled = SURE_ODDS, settled**2
    odds = early_odds ** (1 - settled) * _odds(decider.late) ** settled
    return odds / (1 + odds)


@njit(inline="always")
def _odds(chance: float) -> float:
    return chance / (1 - chance)
