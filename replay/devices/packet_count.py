"""A channel in which a device numbers its samples or its packets."""

import math
from typing import Self

import numpy as np

from replay.source import Block
from replay.stamps.gaps import Rows, Times

_CYCLES = (2**8, 2**16)
_LEAST_PACKETS = 20
_LONGEST_UNSTAMPED_LOSS_S = 2.0


class PacketCount:
    """Boards number in their own ways, and some not at all, so the way is learnt from the start."""

    def __init__(self, column: int, fs: float, stride: int, packet: int, highest: float) -> None:
        self._column, self._fs, self._highest = column, fs, highest
        self.stride = stride
        """How far the number rises from one packet to the next."""
        self._packet = packet
        self._last = self._last_stamp = math.nan

    @classmethod
    def learn(cls, head: Block, column: int, fs: float) -> Self | None:
        """None unless the column counts evenly."""
        numbers = head[np.isfinite(head[:, column]), column]
        changes = np.flatnonzero(np.diff(numbers))
        if len(changes) < _LEAST_PACKETS or (numbers % 1).any():
            return None
        rises, sizes = np.diff(numbers)[changes], np.diff(changes)
        stride = int(np.median(rises))
        if stride < 1 or np.mean(rises == stride) < 0.9 or np.ptp(sizes):
            return None
        return cls(column, fs, stride, int(sizes[0]), numbers.max())

    @property
    def cycle(self) -> int:
        """The samples after which the count starts over, or 1 if that is not known."""
        return self._modulus // self.stride * self._packet or 1

    def steps(self, rows: Block, stamps: Times) -> Rows:
        """How far each sample is from the one before: 1, unless packets were lost."""
        numbers = rows[:, self._column]
        rises = np.diff(numbers, prepend=self._last)
        pauses_s = np.diff(stamps, prepend=self._last_stamp)
        self._last, self._last_stamp = numbers[-1], stamps[-1]
        self._highest = np.fmax.reduce(numbers, initial=self._highest)
        if modulus := self._modulus:
            rises %= modulus
            rises[rises > 0.9 * modulus] = 0  # A step back.
        lost = (rises // self.stride - 1) * self._packet
        # A garbled number, or a count that started anew, must not pass for a long gap.
        is_loss = (lost > 0) & (lost / self._fs < pauses_s + _LONGEST_UNSTAMPED_LOSS_S)
        return 1 + np.where(is_loss, lost, 0).astype(np.intp)

    @property
    def _modulus(self) -> int:
        return next((each for each in _CYCLES if 0 < each - self._highest <= self.stride), 0)
