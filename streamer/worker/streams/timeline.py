"""Translate a detector's sample count into the producer's indices and clock, across gaps."""

from collections import deque
from typing import NamedTuple

from streamer.worker.clock.stamps import Clock, Reading

LONGEST_FILL_S = 1.0
SEAMS_KEPT = 1024


class Gap(NamedTuple):
    """Where signal starts again, and how to read the positions before it."""

    position: int
    offset: int
    reading: Reading


class Timeline:
    """A *position* counts what the detectors were given; an *index* is the producer's count.

    Detectors see a gap as NaN, but a second of it at most, so that a huge jump costs nothing.
    """

    def __init__(self, fs: float, first: int, clock: Clock) -> None:
        self.position = 0
        self.offset = first
        self.clock = clock
        self._longest_fill = round(LONGEST_FILL_S * fs)
        self._gaps: deque[Gap] = deque(maxlen=SEAMS_KEPT)
        self._seams: deque[int] = deque(maxlen=SEAMS_KEPT)

    def skip(self, missing: int) -> int:
        """Step over a gap. Return how many NaN samples stand in for it."""
        fill = min(missing, self._longest_fill) if self.position else 0
        if fill:
            self.position += fill
            self._gaps.append(Gap(self.position, self.offset, self.clock.note_gap()))
            self.mark_seam(self.position)
        self.offset += missing - fill
        return fill

    def mark_seam(self, position: int) -> None:
        """Note that no RR interval holds across `position`."""
        if not self._seams or self._seams[-1] != position:
            self._seams.append(position)

    def offset_at(self, position: int) -> int:
        """What makes this position an index."""
        offset = self.offset
        for gap in reversed(self._gaps):
            if gap.position <= position:
                break
            offset = gap.offset
        return offset

    def time_ns(self, position: int, offset: int, reading: Reading, fraction: float = 0.0) -> int:
        """Count back from a reading, or from the last one on the position's side of a gap."""
        for gap in reversed(self._gaps):
            if gap.position <= position:
                break
            if gap.reading.last < reading.last:
                reading = gap.reading
        samples = position + offset - reading.last + fraction
        return reading.taken_ns + round(samples * reading.sample_ns)

    def locate(self, position: int) -> tuple[int, int, Reading]:
        """A position's index and Unix time, and the reading of the message that brought it."""
        offset = self.offset_at(position)
        reading = self.clock.read(position + offset)
        return position + offset, self.time_ns(position, offset, reading), reading

    def is_unbroken(self, start: int, stop: int) -> bool:
        for seam in reversed(self._seams):
            if seam <= stop:
                return seam <= start
        return len(self._seams) < SEAMS_KEPT
