"""Packets that were stored in the wrong order, which a device's even stamps give away."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from replay.source import Block
from replay.stamps.gaps import Rows, Times

_LONGEST_SWAP_ROWS = 2**13

Swap = tuple[int, Rows]
"""The first row of a stretch, and the order in which to take its rows."""


def find_swaps(stamps: Times) -> list[Swap]:
    """The stretches that sorting makes even. It does not mend jitter, or a clock set back."""
    steps = np.diff(stamps)
    if not (steps < 0).any() or not (steps > 0).any() or not np.isfinite(steps).all():
        return []
    usual = np.median(steps[steps > 0])

    def is_even(some: Times) -> np.ndarray:
        return np.abs(some[some != 0] - usual) < 0.4 * usual

    if is_even(steps).mean() < 0.8:
        return []
    order = np.argsort(stamps, kind="stable")
    borders = np.flatnonzero(np.maximum.accumulate(order) == np.arange(len(order))) + 1
    borders = np.append(0, borders)
    swaps = []
    for at in np.flatnonzero(np.diff(borders) > 1).tolist():
        start, stop = borders[at : at + 2].tolist()
        ordered = np.diff(stamps[order[max(0, start - 1) : stop + 1]])
        is_whole = np.count_nonzero(ordered) == np.count_nonzero(steps[max(0, start - 1) : stop])
        if stop - start <= _LONGEST_SWAP_ROWS and is_whole and is_even(ordered).all():
            swaps.append((start, order[start:stop] - start))
    return swaps


def in_order(blocks: Iterable[Block], swaps: Sequence[Swap]) -> Iterator[Block]:
    """The same rows, with the swapped ones put back."""
    upcoming = iter(swaps)
    swap = next(upcoming, None)
    row, held = 0, None
    for block in blocks:
        if held is not None:
            block, held = np.concatenate([held, block]), None
        while swap is not None and (start := swap[0] - row) < len(block):
            stop = start + len(swap[1])
            if stop > len(block):
                block, held = block[:start], block[start:]
                break
            block = np.concatenate([block[:start], block[start + swap[1]], block[stop:]])
            swap = next(upcoming, None)
        row += len(block)
        if len(block):
            yield block
    if held is not None:
        yield held
