"""Learn the second opinion, from what the trained network proposes on long examples.

The description of a candidate depends on the beats that were accepted before it. So there are
several rounds, and each runs with the opinion of the one before.
"""

from collections.abc import Callable

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import nn

from detectors.net.context.opinion import AGE, AGE_SCALE, CHANCE, LOGIT, LOGIT_SCALE, no_opinion
from detectors.net.decision import Thresholds
from detectors.net.layout import WIDTH
from detectors.net.network import Table, aligned
from rpeak.output import progress
from rpeak.training.net.example import Example
from rpeak.training.net.trial import Trial

ROUND_SHARES = (0.2, 0.8)
THRESHOLDS = Thresholds(0.97, 0.5, 1.0, 200.0)
RIGHT_S, WRONG_S = 0.06, 0.11
"""A candidate this near to a true beat is right, and one this far is wrong."""
EPOCHS = 6
BATCH_ROWS = 2048
RATE = 0.008

Rows = tuple[Table, NDArray[np.bool_]]


def learn_opinion(
    rng: Generator, packed_weights: Table, make: Callable[[Generator], Example], n_examples: int
) -> Table:
    opinion, rows = no_opinion(), []
    for share in ROUND_SHARES:
        for _ in progress(range(round(share * n_examples)), desc="learning the second opinion"):
            rows.append(candidates(packed_weights, opinion, make(rng)))
        if any(len(notes) for notes, _ in rows):
            opinion = fit(*map(np.concatenate, zip(*rows, strict=True)))
    return opinion


def candidates(packed_weights: Table, opinion: Table, example: Example) -> Rows:
    """The notes on each candidate that was weighed, and whether it was a beat."""
    trial = Trial(packed_weights, example.signal.T, example.fs)
    notes = trial.decide(THRESHOLDS, opinion).notes
    steps = np.flatnonzero(notes[:, AGE])
    times_s = trial.marks(steps - notes[steps, AGE] * AGE_SCALE) / example.fs
    off_s = np.abs(times_s[:, None] - example.beats_s).min(axis=1, initial=np.inf)
    is_known = (off_s < RIGHT_S) | (off_s > WRONG_S)
    for start_s, stop_s in example.left_out_s:
        is_known &= (times_s < start_s - WRONG_S) | (times_s > stop_s + WRONG_S)
    notes[:, CHANCE] = 0
    return notes[steps[is_known]], off_s[is_known] < RIGHT_S


def fit(notes: Table, is_beat: NDArray[np.bool_]) -> Table:
    torch.manual_seed(0)
    maps = [nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, 1)]
    nn.init.zeros_(maps[-1].weight)
    nn.init.zeros_(maps[-1].bias)
    layers = nn.Sequential(maps[0], nn.ReLU(), maps[1], nn.ReLU(), maps[2])
    inputs, answers = torch.from_numpy(notes), torch.from_numpy(is_beat).float()
    batches = [b for _ in range(EPOCHS) for b in torch.randperm(len(notes)).split(BATCH_ROWS)]
    optimiser = torch.optim.AdamW(layers.parameters(), RATE, weight_decay=0.02)
    for count, batch in enumerate(batches):
        optimiser.param_groups[0]["lr"] = RATE * (1 - count / len(batches))
        rows = inputs[batch]
        logits = layers(rows)[:, 0] + LOGIT_SCALE * rows[:, LOGIT]
        optimiser.zero_grad()
        nn.functional.binary_cross_entropy_with_logits(logits, answers[batch]).backward()
        optimiser.step()
    blocks = (torch.cat([each.bias[None], each.weight.T]).detach() for each in maps)
    padded = [nn.functional.pad(block, (0, WIDTH - block.shape[1])) for block in blocks]
    return aligned(torch.cat(padded).numpy())
