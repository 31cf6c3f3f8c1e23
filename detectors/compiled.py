"""How the per-sample code is compiled, and how it carries its state.

State lives in NumPy structured records: `state.field` in compiled code, `state["field"]` in Python.
Numba's cache notices an edit only in the file of the function that was called from Python, so
delete `detectors/__pycache__` after editing a step that several detectors share.
"""

from typing import Any, TypeAlias

import numba
import numpy as np

Record: TypeAlias = Any
Records: TypeAlias = Any

# These functions allocate nothing, and counting references to their arrays would double their time.
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "_nrt": False}
# Fused and reciprocal arithmetic, but none of the licences that would let NaN slip past a test.
_OPTIONS["fastmath"] = {"contract", "arcp", "nsz"}
kernel = numba.njit(**_OPTIONS)
inlined = numba.njit(**_OPTIONS, forceinline=True)


def record_type(**fields: Any) -> np.dtype:
    """A record with these fields. Each is a type, another record, or `(type, length)`."""
    return np.dtype(list(fields.items()), align=True)
