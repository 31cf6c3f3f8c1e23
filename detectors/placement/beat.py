"""Place one beat, from rows that the detector keeps anyway. Between beats it costs nothing."""

import numpy as np

from detectors.base import Samples
from detectors.compiled import Record, Records, kernel
from detectors.placement.fitting import best_fit, compare, cut_wave
from detectors.placement.learning import learn
from detectors.placement.state import HALF_BEAT_S

LOOK_BACK_S = 0.5
"""How far before a mark the rows are read."""


@kernel
def place(placer: Record, leads: Records, rises: Samples, mark: float, newest: int) -> float:
    """The row of the beat that the detector marks near `mark`. It may lie after `newest`.

    `rises` is a ring of each lead's change from row to row, whose length is a power of two.
    """
    oldest_mark = newest - len(rises) + LOOK_BACK_S * placer.rate + 8
    row = mark
    # The beat before, if it waits to be learnt, and then this one.
    for is_earlier, each in ((True, placer.waiting_mark), (False, mark)):
        if not oldest_mark < each <= newest + 2:
            continue
        cut_wave(placer, leads, rises, each, newest)
        rank, found, likeness = best_fit(placer, leads, each)
        if not is_earlier:
            row, placer.was_early, placer.waiting_mark = found, found > newest + 1, mark
        if is_earlier or max(mark, row) + HALF_BEAT_S * placer.rate + 2 <= newest:
            compare(placer, leads, placer.ranking[rank], found)
            learn(placer, leads, each, rank, found, likeness)
            placer.waiting_mark = np.nan
    return row
