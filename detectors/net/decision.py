"""From the network's answers to beats: a sure beat fires at once, a doubtful one waits."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.compiled import Record, Records, inner, kernel, merged, record_type
from detectors.net.context.cadence import learn_cadence
from detectors.net.context.opinion import CHANCE, CONTEXT, second_opinion
from detectors.net.context.shapes import RING_STEPS, SHAPED_LEAD, WHOLE_STEPS, learn_shape
from detectors.net.layout import FIRST_AGE, N_AGES, STEP_MS
from detectors.net.network import Table

REFRACTORY_STEPS = 165 / STEP_MS
SAME_BEAT_STEPS = 6
"""Answers this near to the likeliest one speak of the same beat."""
SAME_PEAK_STEPS = 2
"""Answers this near to it speak of the same peak, and place it between two steps."""
SILENCE_STEPS = 3000 / STEP_MS
SURE_ODDS = 5000.0
"""After a silence there is no beat to compare with, and a P wave can pass for a QRS complex.
Short of these odds, the first beat waits to see whether something larger follows."""
PATIENCE, _VERSION_1_PATIENCE = 4, 2
"""The higher, the later those odds begin to fall."""
_HOPELESS_LOGIT = -5.0
_LEAST_DOUBT = 0.01


class Thresholds(NamedTuple):
    """How likely a beat must be. The odds asked for fall from `early` to `late` as it ages."""

    early: float
    late: float
    first_ms: float
    """The age, behind the front end's filter, at which `early` applies. None fires younger."""
    settled_ms: float
    """The age from which `late` applies."""


DECIDER = record_type(
    **dict.fromkeys(Thresholds._fields, "f8"),
    last_beat="f8",
    beat="f8",
    chance="f8",
    split="f8",
    context=CONTEXT,
)
"""`beat` and `chance` describe the latest step's candidate. Times are in steps.

Where there surely is a beat, `split` makes up for the odds that went to its other places."""


def new_decider(thresholds: Thresholds, n_leads: int) -> tuple[Records, Records]:
    """The state that `decide` carries: the decider's own, and each lead's."""
    deciders = np.zeros(1, DECIDER)
    for name, value in thresholds._asdict().items():
        deciders[name] = value
    deciders["last_beat"] = deciders["context"]["cadence"]["beats"] = -np.inf
    return deciders, np.zeros(n_leads, SHAPED_LEAD)


@kernel
def decide(
    deciders: Records,
    leads: Records,
    opinion: Table,
    inputs: NDArray[np.float32],
    logits: Table,
    count: int,
    first_step: int,
    notes: Table,
    found: NDArray[np.float64],
) -> int:
    """Weigh `count` steps. Write each beat, its deciding step and chance to `found`; count them.

    `notes` needs a row for each step, and a spare one. Without rows, `opinion` is not asked.
    """
    decider, n_found = deciders[0], 0
    context, patience = decider.context, PATIENCE if len(opinion) else _VERSION_1_PATIENCE
    for t in range(count):
        step = first_step + t
        for index in range(len(leads)):
            ring, at = leads[index].ring, np.uintp(step % RING_STEPS)
            ring[at] = ring[at + np.uintp(RING_STEPS)] = inputs[t, index, 0]
        if context.unlearned and step - decider.last_beat >= WHOLE_STEPS:
            learn_shape(context.shapes, leads, decider.last_beat, step, context.cadence.chance)
            context.unlearned = False
        _find_candidate(decider, logits[t], step)
        notes[t, CHANCE] = 0.0
        if (step - decider.beat) * STEP_MS >= decider.first_ms and decider.chance and len(opinion):
            decider.chance = second_opinion(
                context, leads, opinion, decider.beat, decider.chance, step, notes, t
            )
            if step - decider.beat >= WHOLE_STEPS:
                # A paced beat's spike and its wave share the odds, and would both fall short.
                odds = decider.chance * decider.split
                decider.chance = odds / (odds + 1 - decider.chance)
        notes[t, CHANCE] = decider.chance
        if decider.chance >= decider.late and decider.chance >= _needed(decider, step, patience):
            decider.last_beat, context.unlearned = decider.beat, len(opinion) > 0
            learn_cadence(context.cadence, decider.beat, decider.chance)
            found[n_found, 0], found[n_found, 1] = decider.beat, step
            found[n_found, 2] = decider.chance
            n_found += 1
    return n_found


@merged
def _find_candidate(decider: Record, logits: NDArray[np.float32], step: int) -> None:
    """The likeliest beat that is clear of the last one."""
    n_open = int(min(step - FIRST_AGE - decider.last_beat - REFRACTORY_STEPS + 1, N_AGES))
    decider.chance = 0.0
    least, n_hopeful = np.float32(logits[N_AGES] + _HOPELESS_LOGIT), 0
    for index in range(N_AGES):  # This loop is vectorised, and most steps end with it.
        n_hopeful += (logits[index] >= least) & (index < n_open)
    if not n_hopeful:
        return
    best, top = 0, -np.inf
    for index in range(n_open):
        if logits[index] > top:
            best, top = index, logits[index]
    total = any_beat = same_beat = same_peak = moment = 0.0
    for index in range(N_AGES + 1):
        odds = math.exp(logits[index] - top)
        total += odds
        any_beat += odds * (index < n_open)
        if index < n_open and abs(index - best) <= SAME_BEAT_STEPS:
            same_beat += odds
            if abs(index - best) <= SAME_PEAK_STEPS:
                same_peak += odds
                moment += odds * index
    decider.beat = step - FIRST_AGE - moment / same_peak
    decider.chance = same_beat / total
    is_sure_of_one = any_beat > (1 - _LEAST_DOUBT) * total
    decider.split = max(1.0, (total / same_beat - 1) / _LEAST_DOUBT) if is_sure_of_one else 1.0


@merged
def _needed(decider: Record, step: int, patience: int) -> float:
    age_ms = (step - decider.beat) * STEP_MS
    if age_ms < decider.first_ms:
        return math.inf
    settled = min((age_ms - decider.first_ms) / (decider.settled_ms - decider.first_ms), 1.0)
    early_odds = _odds(decider.early)
    if step - decider.last_beat > SILENCE_STEPS:
        early_odds, settled = SURE_ODDS, settled**patience
    odds = early_odds ** (1 - settled) * _odds(decider.late) ** settled
    return odds / (1 + odds)


@inner
def _odds(chance: float) -> float:
    return chance / (1 - chance)
