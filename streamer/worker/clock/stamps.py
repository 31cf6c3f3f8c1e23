"""One stream's recent stamps, and what the fit makes of them."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from streamer.worker.clock.fit import FASTEST_REPLAY, MIN_FLOORS, follow_stamps, new_clock

_SLOWEST_SPEED, _HIGHEST_SPEED = 1e-3, 1e6
_FEWEST_DELAYS = 8


class Reading(NamedTuple):
    """The time of one message's last sample."""

    last: int
    """That sample's index."""
    sent_ns: int
    """The raw stamp."""
    taken_ns: int
    sample_ns: float
    """The time between samples."""


class Clock:
    """Append each message's last index and its stamp to `stamps`. The fit catches up when asked."""

    def __init__(self, fs: float, speed: float) -> None:
        self.stamps: list[int] = []
        self._answers: list[float] = []
        self._fs = fs
        self.set_speed(speed)

    def set_speed(self, speed: float) -> None:
        self.catch_up()
        self._is_paced = _SLOWEST_SPEED <= speed <= _HIGHEST_SPEED
        self._stated_fs = self._fs * (speed if self._is_paced else 1)
        self._states = new_clock(1 / self._stated_fs)
        self._state = self._states[0]

    def catch_up(self, at_least: int = 1) -> None:
        """Fit the stamps that wait, if there are so many."""
        done = len(self._answers)
        count = len(self.stamps) - done
        if count < 2 * at_least:
            return
        if self._is_paced:
            answers = np.empty(count)
            follow_stamps(self._states, np.array(self.stamps[done:], np.int64), answers)
            self._answers += answers.tolist()
        else:
            self._answers += [0.0, 1e9 / self._fs] * (count // 2)

    def read(self, index: int) -> Reading:
        """Of the message that held this sample, or else the nearest that is kept."""
        at = self._find(index)
        if at >= len(self._answers):
            self.catch_up()
        sent_ns, answers = self.stamps[at + 1], self._answers
        return Reading(self.stamps[at], sent_ns, sent_ns - round(answers[at]), answers[at + 1])

    def note_gap(self) -> Reading:
        """Return the last reading before it."""
        self.catch_up()
        self._state["is_after_gap"] = True
        return self.read(self.stamps[-2])

    def forget_before(self, index: int) -> None:
        self.catch_up()
        at = self._find(index)
        del self.stamps[:at], self._answers[:at]

    def jitter_ms(self) -> float | None:
        """The delay that 95% of recent messages stayed under, over the least."""
        delays = self._state["delays"][: self._state["n_delays"]].copy()
        if len(delays) < _FEWEST_DELAYS:
            return None
        delays.partition(rank := int(0.95 * (len(delays) - 1)))
        return round(delays.item(rank) * 1000, 3)

    def burst_ms(self) -> float | None:
        """How much signal is usually stamped at once."""
        bursts = sorted(self._state["bursts"][: self._state["n_bursts"]].tolist())
        return round(bursts[len(bursts) // 2] * 1000, 3) if bursts else None

    def measured_fs(self, over_s: float = 0) -> float | None:
        """Samples in a second of the producer's clock, once stamps of `over_s` show it."""
        state = self._state
        n_floors, stretch = state["n_floors"], 1 + float(state["slope"])
        if not (state["is_fitted"] and 1 / FASTEST_REPLAY < stretch < FASTEST_REPLAY):
            return None
        if over_s and (
            n_floors < MIN_FLOORS
            or (state["floor_x"][n_floors] - state["floor_x"][0]) * stretch < over_s
        ):
            return None
        return self._stated_fs / stretch

    def _find(self, index: int) -> int:
        stamps = self.stamps
        last = len(stamps) - 2
        if not last or stamps[last - 2] < index:
            return last
        return 2 * bisect_left(range(0, last, 2), index, key=stamps.__getitem__)
