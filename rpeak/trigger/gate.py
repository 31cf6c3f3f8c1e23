"""The interlocks that ask whether there is a heart to fire at: signal, consistency and rate."""

import statistics
from collections import deque
from collections.abc import Sequence

from detectors.rhythm.findings import UNUSABLE
from rpeak.trigger.events import Beat, Status
from rpeak.trigger.protocol import Protocol

ALIKE = 0.8
"""The likeness from which a beat counts as one of the usual shape."""
ARMING_BEATS, RECENT_BEATS = 3, 8
"""So many of the recent beats must be consistent: alike, or labelled N."""
SILENCE_S = 3.0

# A tugged electrode makes look-alike waves too, but seldom crisp, prompt and regular ones.
VERY_ALIKE, PROMPT_S, REGULAR = 0.97, 0.028, 0.12
LEAST_TRUST, NEEDED_TRUST, MOST_TRUST = -90, 60, 400
ODD_BEAT_COST, UNUSABLE_BEAT_COST = 3, 6
KEPT_WHILE_UNUSABLE = 0.8


class Gate:
    """Armed by a few consistent beats, if they and those before them have earned its trust.

    Trust outlasts a moment of trouble, so a known heart is back after three beats. Noise that
    passes for a signal now and then runs it into debt.
    """

    def __init__(self) -> None:
        self.status = Status(0.0, "waiting")
        self.quality: str | None = None
        self.last: Beat | None = None
        self._consistent: deque[bool] = deque(maxlen=RECENT_BEATS)
        self._intervals_s: deque[float] = deque(maxlen=3)
        self._trust = 0.0

    @property
    def interval_s(self) -> float:
        """The expected interval. A median of three passes over an early beat and its pause."""
        return statistics.median(self._intervals_s or [self.status.time_scale])

    def note_status(self, status: Status) -> None:
        self.status = status
        if status.fault:
            self._start_afresh()

    def note_quality(self, quality: str) -> None:
        self.quality = quality
        if quality == UNUSABLE:
            self._consistent.clear()

    def note_beat(self, beat: Beat) -> None:
        if self.last and self._is_silent(beat.peak_s):
            self._trust = min(self._trust, 0.0)
            self._start_afresh()
        elif beat.interval_s is None:
            self._start_afresh()
        else:
            self._intervals_s.append(beat.interval_s)
        self.last = beat
        self.note_quality(beat.quality)
        if beat.quality == UNUSABLE:
            self._trust = min(self._trust, KEPT_WHILE_UNUSABLE * self._trust)
            self._earn(-UNUSABLE_BEAT_COST)
        elif not self.status.fault:
            # Only now is it sure that no label will vouch for the beat before.
            if self._consistent and not self._consistent[-1]:
                self._earn(-ODD_BEAT_COST)
            self._consistent.append(False)
            if is_alike(beat):
                self.vouch()

    def vouch(self) -> None:
        """Count the newest beat as consistent, if nothing has disarmed the gate since it came."""
        if self._consistent and not self._consistent[-1] and self.last and not self.last.late:
            self._consistent[-1] = True
            self._earn(_worth(self.last, list(self._intervals_s)[-2:], self.status.time_scale))

    def holding(self, protocol: Protocol, now_s: float) -> str:
        """Why no pulse may go out at present, or an empty string."""
        if self.status.fault:
            return self.status.fault
        if self.last is None or self._is_silent(now_s):
            return "quality" if self.last and self.quality == UNUSABLE else "no_beats"
        if self.last.late:
            return "late_beat"
        if self.quality == UNUSABLE:
            return "quality"
        if sum(self._consistent) < ARMING_BEATS or self._trust < NEEDED_TRUST:
            return "arming"
        return "" if self.allows(protocol, self.interval_s) else "rate"

    def allows(self, protocol: Protocol, interval_s: float | None) -> bool:
        low_bpm, high_bpm = protocol.bpm_range(self.status.time_scale)
        return interval_s is not None and 60 / high_bpm <= interval_s <= 60 / low_bpm

    def _is_silent(self, now_s: float) -> bool:
        return not self.last or now_s - self.last.peak_s > SILENCE_S * self.status.time_scale

    def _earn(self, trust: float) -> None:
        self._trust = min(max(self._trust + trust, LEAST_TRUST), MOST_TRUST)

    def _start_afresh(self) -> None:
        self._consistent.clear()
        self._intervals_s.clear()


def is_alike(beat: Beat) -> bool:
    return beat.likeness is not None and beat.likeness >= ALIKE


def _worth(beat: Beat, intervals_s: Sequence[float], time_scale: float) -> float:
    """The trust that a consistent beat earns: 1, tripled for each further sign of a heart."""
    signs = (
        (beat.likeness or 0.0) >= VERY_ALIKE,
        beat.decided_s - beat.peak_s <= PROMPT_S * time_scale,
        len(intervals_s) == 2 and max(intervals_s) <= (1 + REGULAR) * min(intervals_s),
    )
    return 3 ** sum(signs)
