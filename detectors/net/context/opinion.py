"""Two small layers that correct the network's odds for a candidate, from its description."""

import math

import numpy as np

from detectors.compiled import Record, Records, merged, record_type
from detectors.net.context import cadence, shapes
from detectors.net.context.cadence import CADENCE, describe_cadence
from detectors.net.context.shapes import SHAPES, describe_shape
from detectors.net.layout import WIDTH
from detectors.net.network import DENSE_ROWS, Table
from detectors.net.vectors import load, product, relu, store

OPINION_ROWS = 3 * DENSE_ROWS
LOGIT, AGE, CHANCE = 0, 1, WIDTH - 1
"""Columns of a step's notes. The last is the outcome, and the rest describe the candidate."""
LOGIT_SCALE, AGE_SCALE = 4.0, 10.0
_SHAPE_AT = 3
_CADENCE_AT = _SHAPE_AT + shapes.N_FEATURES
assert _CADENCE_AT + cadence.N_FEATURES == CHANCE

CONTEXT = record_type(shapes=SHAPES, cadence=CADENCE, unlearned="?")


@merged
def second_opinion(
    context: Record,
    leads: Records,
    weights: Table,
    beat: float,
    chance: float,
    step: int,
    notes: Table,
    row: int,
) -> float:
    """Describe the candidate in `notes[row]`, and return its chance. The last row is spare."""
    logit = math.log((chance + 1e-6) / (1 + 1e-6 - chance))
    out = notes[row]
    out[LOGIT], out[AGE] = logit / LOGIT_SCALE, (step - beat) / AGE_SCALE
    out[2] = min(step - beat, 6.0) / 3
    describe_shape(context.shapes, leads, beat, step, out[_SHAPE_AT:])
    describe_cadence(context.cadence, beat, out[_CADENCE_AT:])
    spare = len(notes) - 1
    for at in range(0, OPINION_ROWS, DENSE_ROWS):
        sums = load(weights, at) + product(notes, row, weights, at + 1)
        store(notes, spare, sums if at + DENSE_ROWS == OPINION_ROWS else relu(sums))
        row = spare
    return 1 / (1 + math.exp(-logit - notes[spare, 0]))


def no_opinion() -> Table:
    """Weights that leave every chance as it is."""
    return np.zeros((OPINION_ROWS, WIDTH), np.float32)
