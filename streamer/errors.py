"""Errors for users' mistakes, a missing extra among them."""

import importlib
from types import ModuleType

from detectors.errors import InputError

__all__ = ["InputError", "describe", "import_extra"]


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the '{extra}' extra ({error}); "
            f"run pip install '.[{extra}]' in the rpeak checkout"
        ) from error


def describe(error: Exception) -> str:
    """An error's message, without Python's `[Errno 2]`."""
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}; check the path"
    return str(error)
