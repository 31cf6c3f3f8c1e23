"""The memory that a worker hands out itself: its streams' state, and samples that wait."""

import gc
import sys
import threading
from collections.abc import Iterable
from types import BuiltinFunctionType, FunctionType, ModuleType

import numpy as np

from streamer.errors import InputError

DEFAULT_MEMORY_MB = 1500
STREAMS_SHARE = 0.72
"""Of the budget, for the idle worker and its streams together."""
BACKLOG_SHARE = 0.045
STREAM_BYTES = 40_000
"""What a stream takes beside its detectors: its clock, its stamps and its status."""
_LEAST_ALLOWANCE_BYTES = 32_768
_MOST_OBJECTS = 20_000
_CODE = (type, ModuleType, FunctionType, BuiltinFunctionType, np.dtype)


class NoRoom(Exception):
    """The budget has no room for this."""


class Budget:
    def __init__(self, limit_mb: float, idle_bytes: int, examples: Iterable[object]) -> None:
        """What a stream has in common with the `examples`, such as a model, costs it nothing."""
        self.limit_bytes = round(limit_mb * 1e6)
        self.most_backlog_bytes = round(BACKLOG_SHARE * self.limit_bytes)
        self.backlog_bytes = 0
        """Held by samples that wait for a thread, as counted by those who queue them."""
        self.backlog_ceiling_bytes = 2 * self.most_backlog_bytes
        self.reserved_bytes = 0
        self.is_spent = False
        """Set while the process is close to the limit, whatever has been reserved."""
        self._streams_bytes = round(STREAMS_SHARE * self.limit_bytes) - idle_bytes
        if self._streams_bytes < 10e6:
            least_mb = (idle_bytes + 20e6) / STREAMS_SHARE / 1e6
            raise InputError(
                f"a memory budget of {limit_mb:g} MB leaves no room for streams; "
                f"give --max-memory-mb {round(least_mb + 5, -1):.0f} or more"
            )
        self._lock = threading.Lock()
        self._common: dict[int, object] = {}
        self._common = self._parts(list(examples))

    def fits(self, n_bytes: int) -> bool:
        """A large stream must leave room for smaller ones."""
        spare = min(32 * n_bytes, self._streams_bytes // 10)
        return not self.is_spent and self.reserved_bytes + n_bytes + spare <= self._streams_bytes

    def reserve(self, n_bytes: int) -> bool:
        with self._lock:
            fits = self.fits(n_bytes)
            self.reserved_bytes += n_bytes * fits
            return fits

    def release(self, n_bytes: int) -> None:
        with self._lock:
            self.reserved_bytes -= n_bytes

    def may_queue(self, n_bytes: int) -> bool:
        """Whether one stream may have so much waiting, while producers cannot be made to wait.

        The allowance shrinks as the backlog grows, so those who flood are the ones to reach it.
        """
        if self.backlog_bytes + n_bytes <= self.most_backlog_bytes:
            return True
        left = min(self.backlog_ceiling_bytes - self.backlog_bytes, self.most_backlog_bytes)
        return n_bytes <= max(left / 64, _LEAST_ALLOWANCE_BYTES)

    def refusal(self, what: str) -> str:
        return (
            f"{what} does not fit in the worker's memory budget of {self.limit_bytes / 1e6:g} MB; "
            "raise --max-memory-mb or add a worker"
        )

    def size_of(self, state: object) -> int:
        return sum(map(sys.getsizeof, self._parts(state).values()))

    def _parts(self, state: object) -> dict[int, object]:
        """All the data that can be reached from `state` and is its own."""
        found: dict[int, object] = {}
        waiting = [state]
        while waiting and len(found) < _MOST_OBJECTS:
            part = waiting.pop()
            if id(part) not in found and id(part) not in self._common:
                if isinstance(part, np.ndarray):
                    waiting.append(part.base)
                elif isinstance(part, _CODE):
                    continue
                else:
                    waiting += gc.get_referents(part)
                found[id(part)] = part
        return found


class Claim:
    """One detector's part of the budget."""

    def __init__(self, budget: Budget) -> None:
        self.wanted = 0
        self._budget = budget
        self._held: list[int] = []

    def cover(self, state: object) -> None:
        """Grow to the size of `state`, or raise `NoRoom`."""
        self.wanted = self._budget.size_of(state)
        more = max(0, self.wanted - sum(self._held))
        if not self._budget.reserve(more):
            raise NoRoom
        self._held.append(more)

    def release(self) -> None:
        while self._held:
            self._budget.release(self._held.pop())
