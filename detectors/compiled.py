"""How the per-sample code is compiled, and how it carries its state.

State lives in NumPy structured records: `state.field` in compiled code, `state["field"]` in Python.
"""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numba
import numpy as np
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys

Record: TypeAlias = Any
Records: TypeAlias = Any

_ROOT = Path(__file__).parents[1]
_LAYERS = ("detectors", "streamer", "replay", "rpeak")
"""Each may import only those before it."""
miss_listeners: list[Callable[[], None]] = []
"""Called when a kernel is about to be compiled for the cache."""


def compiled(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit` with a cache that no edit or upgrade leaves stale, where one can be written."""

    def decorate(function: Any) -> Any:
        dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **options)(function)
        try:
            dispatcher._cache = _SourceKeyedCache(function)
        except RuntimeError:  # No folder is writable.
            dispatcher._cache = _NoCache()
        return dispatcher

    return decorate


class _SourceKeyedCache(FunctionCache):
    """Numba's own key covers a function's file, but not the files that it calls into."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _source_digest(function.__module__.partition(".")[0])

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first load its whole compiler, and SciPy with it. Running needs neither.
        rtsys.initialize(target_context)
        loaded = None
        with suppress(OSError):
            loaded = self._load_overload(sig, target_context)
        if loaded is None:
            _announce("this happens once after an install; 'rpeak compile' does it ahead")
            for listener in miss_listeners.copy():
                listener()
        return loaded

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # A full disk costs only the next start.
            super().save_overload(sig, data)


class _NoCache(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce("no folder can keep the result, so set NUMBA_CACHE_DIR to one that can")


@cache
def _announce(remark: str) -> None:
    logging.getLogger(__name__).info("compiling the detectors' code: %s", remark)


@cache
def _source_digest(package: str) -> bytes:
    """Of all the source that a function of this package can reach."""
    digest = hashlib.sha256()
    for layer in _LAYERS[: _LAYERS.index(package) + 1]:
        for path in sorted((_ROOT / layer).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.digest()


# These functions allocate nothing, and counting references to their arrays would double their time.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
# Fused and reciprocal arithmetic, but none of the licences that would let NaN slip past a test.
_OPTIONS["fastmath"] = {"contract", "arcp", "nsz"}
# Left unsaid, `forceinline` would be taken over from the first caller.
kernel = compiled(**_OPTIONS, forceinline=False)
# For functions that only compiled code calls: they compile sooner, and Python cannot call them.
_INNER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
inner = numba.njit(**_INNER_OPTIONS, forceinline=False)
inlined = numba.njit(**_INNER_OPTIONS, forceinline=True)
# For a small function with one caller, as part of which it is compiled: once, not at each level.
merged = numba.njit(**_OPTIONS, inline="always")


def record_type(**fields: Any) -> np.dtype:
    """A record with these fields. Each is a type, another record, or `(type, length)`."""
    return np.dtype(list(fields.items()), align=True)
