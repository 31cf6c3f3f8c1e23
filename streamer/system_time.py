"""The time of day, finely on every system.

Before Python 3.13, `time.time` and `time.monotonic` step by 15.6 ms on Windows. So the time of day
comes from `unix_ns`, and spans of time from `time.perf_counter`.
"""

import ctypes
import sys
import time
from collections.abc import Callable

_TICKS_FROM_1601_TO_1970 = 116_444_736_000_000_000
_TICK_NS = 100


def _windows_clock() -> Callable[[], int]:
    read = ctypes.windll.kernel32.GetSystemTimePreciseAsFileTime  # type: ignore[attr-defined]

    def unix_ns() -> int:
        ticks = ctypes.c_uint64()
        read(ctypes.byref(ticks))
        return (ticks.value - _TICKS_FROM_1601_TO_1970) * _TICK_NS

    return unix_ns


_IS_COARSE = sys.platform == "win32" and sys.version_info < (3, 13) and hasattr(ctypes, "windll")
unix_ns = _windows_clock() if _IS_COARSE else time.time_ns
