"""The interlocks that ask whether there is a heart to fire at: signal, consistency and rate."""

import statistics
from collections import deque

from detectors.rhythm.findings import UNUSABLE
from rpeak.trigger.events import Beat, Status
from rpeak.trigger.protocol import Protocol

ALIKE = 0.8
"""The likeness from which a beat counts as one of the usual shape."""
ARMING_BEATS = 3
"""It arms once this many of the recent beats are alike."""
RECENT_BEATS = 8
SILENCE_S = 3.0


class Gate:
    def __init__(self) -> None:
        self.status = Status(0.0, "waiting")
        self.quality: str | None = None
        self.last: Beat | None = None
        self._alike: deque[bool] = deque(maxlen=RECENT_BEATS)
        self._intervals_s: deque[float] = deque(maxlen=3)

    @property
    def interval_s(self) -> float:
        """The expected interval. A median of three passes over an early beat and its pause."""
        return statistics.median(self._intervals_s or [self.status.time_scale])

    def note_status(self, status: Status) -> None:
        self.status = status
        if status.fault:
            self._disarm()

    def note_quality(self, quality: str) -> None:
        self.quality = quality
        if quality == UNUSABLE:
            self._alike.clear()

    def note_beat(self, beat: Beat) -> None:
        self.last = beat
        if beat.interval_s is None or beat.interval_s > SILENCE_S * self.status.time_scale:
            self._disarm()
        else:
            self._intervals_s.append(beat.interval_s)
        if not self.status.fault:
            self._alike.append(is_alike(beat) and not beat.late)
        self.note_quality(beat.quality)

    def note_normal(self) -> None:
        """The newest beat is labelled N. That judges all of it, and outweighs its first look."""
        if self._alike and self.last and not self.last.late:
            self._alike[-1] = True

    def holding(self, protocol: Protocol, now_s: float) -> str:
        """Why no pulse may go out at present, or an empty string."""
        if self.status.fault:
            return self.status.fault
        if self.last is None or now_s - self.last.peak_s > SILENCE_S * self.status.time_scale:
            return "quality" if self.last and self.quality == UNUSABLE else "no_beats"
        if self.last.late:
            return "late_beat"
        if self.quality == UNUSABLE:
            return "quality"
        if sum(self._alike) < ARMING_BEATS:
            return "arming"
        return "" if self.allows(protocol, self.interval_s) else "rate"

    def allows(self, protocol: Protocol, interval_s: float | None) -> bool:
        low_bpm, high_bpm = protocol.bpm_range(self.status.time_scale)
        return interval_s is not None and 60 / high_bpm <= interval_s <= 60 / low_bpm

    def _disarm(self) -> None:
        self._alike.clear()
        self._intervals_s.clear()


def is_alike(beat: Beat) -> bool:
    return beat.likeness is not None and beat.likeness >= ALIKE
