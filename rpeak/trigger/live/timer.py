"""Fine waiting on the steady clock, and that clock's tie to the time of day."""

import contextlib
import os
import sys
import time

from streamer.system_time import unix_ns

POLL_SLACK_S = 0.02 if sys.platform == "win32" else 0.0025
"""How far a wait on a socket may overshoot. Windows wakes in steps of 15.6 ms."""
STEP_NS = 2_000_000
"""A larger change between two looks at the clocks is a step. NTP slews far more gently."""
_SLEEP_SLACK_S = 0.002
_STEADY_READING_NS = 100_000


def ask_for_priority() -> None:
    """Have a busy machine serve this thread first, where Linux lets the user ask for that."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))


def wait_until(due_s: float) -> float:
    """Return `time.perf_counter()` once it is `due_s`. Sleeps overshoot, so the end is watched."""
    if (sleep_s := due_s - time.perf_counter() - _SLEEP_SLACK_S) > 0:
        time.sleep(sleep_s)
    while (now_s := time.perf_counter()) < due_s:
        pass
    return now_s


class DayClock:
    """Converts between Unix nanoseconds and `time.perf_counter`, on which pulses are timed."""

    def __init__(self) -> None:
        self._offset_ns = _read_offset_ns()

    def has_stepped(self) -> bool:
        """Follow the time of day. True if it was set, or if the machine slept."""
        before_ns, self._offset_ns = self._offset_ns, _read_offset_ns()
        return abs(self._offset_ns - before_ns) > STEP_NS

    def steady_s(self, t_ns: int) -> float:
        return (t_ns - self._offset_ns) / 1e9

    def t_ns(self, steady_s: float) -> int:
        return round(steady_s * 1e9) + self._offset_ns


def _read_offset_ns() -> int:
    """A reading that was interrupted would look like a step, so the tightest of a few counts."""
    readings = []
    for _ in range(5):
        before_ns, day_ns, after_ns = time.perf_counter_ns(), unix_ns(), time.perf_counter_ns()
        readings.append((after_ns - before_ns, day_ns - (before_ns + after_ns) // 2))
        if after_ns - before_ns < _STEADY_READING_NS:
            break
    return min(readings)[1]
