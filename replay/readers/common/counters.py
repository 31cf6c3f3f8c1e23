"""Lost samples, by the numbers that a device gives its samples."""

from collections.abc import Iterable

import numpy as np

from replay.source import Block
from replay.stamps.gaps import counted_steps
from replay.stamps.recorded import Gaps

_MOST_JUMPS = 10**6


def count_rows(blocks: Iterable[Block], least_cycle: int) -> tuple[int, Gaps]:
    """Count the rows, and find the gaps by the last column. One that jumps often shows none."""
    n_rows, last, largest = 0, np.nan, 0.0
    jumps: list[tuple[int, int]] = []
    is_sequence = True
    for block in filter(len, blocks):
        counts = np.append(last, block[:, -1])
        largest = np.fmax.reduce(counts, initial=largest)
        cycle = max(least_cycle, 2 ** min(int(largest).bit_length(), 32))
        lost = counted_steps(np.nan_to_num(counts) % cycle, cycle) - 1
        odd = np.flatnonzero((lost > 0) & np.isfinite(np.diff(counts)))
        is_sequence = is_sequence and len(odd) <= len(block) / 4 + 1 and len(jumps) < _MOST_JUMPS
        if is_sequence:
            jumps += zip((n_rows + odd).tolist(), lost[odd].tolist(), strict=True)
        n_rows, last = n_rows + len(block), counts[-1]
    return n_rows, jumps if is_sequence and len(jumps) < n_rows / 100 else ()
