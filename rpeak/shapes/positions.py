"""Read beat positions from WFDB annotations or from a CSV file."""

import logging
from pathlib import Path

import numpy as np

from detectors.errors import InputError
from replay.readers.text.table import read_column
from rpeak.evaluation.annotations import read_reference
from rpeak.shapes.labels import Indices

_log = logging.getLogger(__name__)


def read_positions(recording: Path, beats: str, n_samples: int) -> Indices:
    """`beats` is an annotator, or a CSV file with a `sample` column. Symbols are left behind."""
    if beats.lower().endswith(".csv"):
        positions = _sample_column(Path(beats))
    else:
        is_beside_stem = Path(f"{recording.with_suffix('')}.{beats}").is_file()
        is_beside_name = Path(f"{recording}.{beats}").is_file()
        record = recording.with_suffix("") if is_beside_stem and not is_beside_name else recording
        positions = read_reference(record, beats).beats
    inside = positions[(positions >= 0) & (positions < n_samples)]
    if len(inside) < len(positions):
        _log.warning(
            "left out %d beats that lie outside the recording", len(positions) - len(inside)
        )
    return np.sort(inside)


def _sample_column(path: Path) -> Indices:
    try:
        values = read_column(path, "sample")
        if (values != values.round()).any():
            raise InputError("a sample is missing or no whole number")
    except InputError as error:
        raise InputError(
            f"cannot read beats from {path} ({error}); give a table with a 'sample' column, "
            "as 'rpeak detect' writes"
        ) from error
    return values.clip(-1, 2**62).astype(np.int64)
