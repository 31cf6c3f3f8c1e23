"""Reference beats from WFDB annotation files."""

from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors.errors import InputError

BEAT_SYMBOLS = frozenset("NLRBAaJSVrFejnE/fQ?")
USUAL_ANNOTATORS = ("atr", "ref", "ii", "qrs")
_END_OF_RECORD = 2**62
_END_OF_FILE = b"\0\0"


@dataclass(frozen=True)
class Reference:
    """A record's true beats, and the stretches in which nothing is scored."""

    beats: NDArray[np.int64]
    symbols: list[str] = field(default_factory=list)
    left_out: list[tuple[int, int]] = field(default_factory=list)


def record_base(path: Path) -> Path:
    """A WFDB record's path without its ending."""
    return path.with_suffix("") if path.suffix.lower() in (".hea", ".dat") else path


def find_annotator(record: Path) -> str | None:
    """The first of the usual annotators that has a file beside the record."""
    base = record_base(record)
    return next((name for name in USUAL_ANNOTATORS if Path(f"{base}.{name}").is_file()), None)


def read_reference(
    record: Path, annotator: str | None = None, fs: float | None = None
) -> Reference:
    """Read a record's beats, leaving out ventricular flutter between `[` and `]`.

    An annotation file may keep time at a rate of its own. With `fs`, indices count at that rate.
    """
    marks = _read_marks(record, annotator)
    samples = np.round(marks.sample * (fs / marks.fs if fs and marks.fs else 1)).astype(np.int64)
    pairs = sorted(zip(samples.tolist(), marks.symbol, strict=True), key=lambda pair: pair[0])
    beats = [(sample, symbol) for sample, symbol in pairs if symbol in BEAT_SYMBOLS]
    return Reference(
        beats=np.array([sample for sample, _ in beats], dtype=np.int64),
        symbols=[symbol for _, symbol in beats],
        left_out=_flutter(pairs) + _unmarked_edges(pairs),
    )


def read_rhythms(record: Path, n_samples: int) -> list[tuple[int, int, str]]:
    """Each marked rhythm's first sample, its end, and its name, such as `AFIB`."""
    marks = _read_marks(record, None)
    notes = zip(marks.sample.tolist(), marks.aux_note, strict=True)
    starts = [(sample, note.strip("(\0 ")) for sample, note in notes if note.startswith("(")]
    return [
        (start, stop, name) for (start, name), (stop, _) in pairwise([*starts, (n_samples, "")])
    ]


def _read_marks(record: Path, annotator: str | None) -> Any:
    import wfdb

    base = record_base(record)
    annotator = annotator or find_annotator(record) or USUAL_ANNOTATORS[0]
    file = Path(f"{base}.{annotator}")
    if not file.is_file():
        raise InputError(f"no annotation file {file}; name the annotator by its file ending")
    try:
        marks = wfdb.rdann(str(base.absolute()), annotator)
    except Exception as error:  # wfdb raises bare Exception, among others.
        raise InputError(
            f"cannot read {file} as WFDB annotations ({error}); check that it is whole"
        ) from error
    if file.stat().st_size and not file.read_bytes().endswith(_END_OF_FILE):
        raise InputError(f"{file} is cut short, or not WFDB annotations; fetch it again")
    return marks


def _flutter(marks: list[tuple[int, str]]) -> list[tuple[int, int]]:
    stretches, start = [], None
    for sample, symbol in marks:
        if symbol == "[" and start is None:
            start = sample
        elif symbol == "]" and start is not None:
            stretches.append((start, sample))
            start = None
    return stretches if start is None else [*stretches, (start, _END_OF_RECORD)]


def _unmarked_edges(marks: list[tuple[int, str]]) -> list[tuple[int, int]]:
    """Files that outline each wave, as LUDB's do, skip the cut-off cycles at either end."""
    symbols = [symbol for _, symbol in marks]
    if symbols.count(")") <= sum(symbol in BEAT_SYMBOLS for symbol in symbols) / 2:
        return []
    return [(0, marks[0][0] - 1), (marks[-1][0] + 1, _END_OF_RECORD)]
