"""Translate a detector's sample count into the producer's indices and clock, across gaps."""

from collections import deque
from typing import NamedTuple

LONGEST_FILL_S = 1.0
_SEAMS_KEPT = 1024

Stamp = tuple[int, int]
"""The position of a message's last sample, and that message's `t_ns`."""


class Seam(NamedTuple):
    """Where unbroken signal starts again, and how to read the positions before it."""

    position: int
    offset: int
    stamp: Stamp


class Timeline:
    """A *position* counts what the detectors were given; an *index* is the producer's count.

    Detectors see a gap as NaN, but a second of it at most, so that a huge jump costs nothing.
    """

    def __init__(self, fs: float, first: int, t_ns: int) -> None:
        self.position = 0
        self.offset = first
        self.stamp: Stamp = (0, t_ns)
        self._longest_fill = round(LONGEST_FILL_S * fs)
        self._sample_ns = 1e9 / fs
        self._seams: deque[Seam] = deque(maxlen=_SEAMS_KEPT)

    def skip(self, missing: int) -> int:
        """Step over a gap. Return how many NaN samples stand in for it."""
        fill = min(missing, self._longest_fill)
        self.position += fill
        self.mark_seam(self.position)
        self.offset += missing - fill
        return fill

    def mark_seam(self, position: int) -> None:
        """Note that no RR interval holds across `position`."""
        if not self._seams or self._seams[-1][:2] != (position, self.offset):
            self._seams.append(Seam(position, self.offset, self.stamp))

    def locate(self, position: int, stamp: Stamp) -> tuple[int, int]:
        """The index and Unix time of a position, reckoned from a stamp on its side of any gap."""
        offset = self.offset
        for seam in reversed(self._seams):
            if seam.position <= position:
                break
            offset = seam.offset
            if seam.position <= stamp[0]:
                stamp = seam.stamp
        return position + offset, stamp[1] + round((position - stamp[0]) * self._sample_ns)

    def is_unbroken(self, start: int, stop: int) -> bool:
        for seam in reversed(self._seams):
            if seam.position <= stop:
                return seam.position <= start
        return len(self._seams) < _SEAMS_KEPT
