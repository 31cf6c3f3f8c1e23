"""Place beats, from rows that the detector keeps anyway. Between beats it costs nothing."""

import numpy as np
from numpy.typing import NDArray

from detectors.base import Samples
from detectors.compiled import Records, kernel
from detectors.placement.fitting import best_fit, compare, cut_wave
from detectors.placement.learning import learn
from detectors.placement.state import HALF_BEAT_S

MEMORY_S = 2.5
"""A beat that was placed before it was whole is learnt at the next, if that comes this soon."""
LOOK_BACK_S = 0.5
"""How far before a mark the rows are read."""


@kernel
def place(placers: Records, leads: Records, rises: Samples, beats: NDArray[np.float64]) -> None:
    """Each beat is a mark, a deciding sample and any more. Replace the mark by the position.

    `rises` is a ring of each lead's change from row to row, whose length is a power of two. It
    must reach `LOOK_BACK_S` further back than each mark, and than `MEMORY_S` before each decision.
    """
    placer, index = placers[0], 0
    while index < len(beats):
        decided = beats[index, 1]
        newest = int(decided + 1) // placer.step - 1
        is_earlier = newest - placer.waiting_mark < MEMORY_S * placer.rate
        mark = (
            placer.waiting_mark if is_earlier else (beats[index, 0] - placer.origin) / placer.step
        )
        cut_wave(placer, leads, rises, mark, newest)
        rank, row, likeness = best_fit(placer, leads, mark)
        if not is_earlier:
            beats[index, 0] = max(0.0, min(row * placer.step + placer.origin, decided))
            placer.rows_seen = newest - row
            index += 1
        if is_earlier or max(mark, row) + HALF_BEAT_S * placer.rate + 2 <= newest:
            compare(placer, leads, placer.ranking[rank], row)
            learn(placer, leads, mark, rank, row, likeness)
            mark = np.nan
        placer.waiting_mark = mark
