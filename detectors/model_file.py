"""Learned models on disk: named arrays in a versioned .npz file, with no pickle."""

import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors.errors import InputError

SHIPPED = Path(__file__).with_name("models")


def save_model(path: Path, kind: str, version: int, arrays: Mapping[str, ArrayLike]) -> None:
    entries: dict[str, Any] = {"kind": kind, "version": version, **arrays}
    # Given a name instead of a file, NumPy would add an ending of its own.
    with path.open("wb") as file:
        np.savez_compressed(file, **entries)


def load_model(path: Path, kind: str, version: int) -> dict[str, NDArray[Any]]:
    """Read what `save_model` wrote, refusing another kind of model or a newer version."""
    remedy = "give a file that 'rpeak train' wrote"
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = {name: np.asarray(archive[name]) for name in archive.files}
        found_kind, found_version = str(arrays.pop("kind")), int(arrays.pop("version").item())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}; {remedy}") from error
    except (EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is not a {kind} model; {remedy}") from error
    if found_kind != kind:
        raise InputError(f"{path} is a {found_kind!r} model, not a {kind!r} one; {remedy}")
    if found_version > version:
        raise InputError(
            f"{path} has format version {found_version}, and this rpeak reads up to {version}; "
            "upgrade rpeak"
        )
    return arrays
