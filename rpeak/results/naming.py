"""Where results go: a name of its own for each recording, and never over an input."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from detectors.errors import InputError
from replay.readers import recording_files
from rpeak.evaluation.annotations import record_base

_REFERENCE_ANNOTATORS = ("atr", "ref", "ii")
_PLOT_ENDINGS = (".png", ".svg", ".pdf")


def distinct_names(names: Sequence[str]) -> list[str]:
    """Number the repeats, such as records of one name from two folders."""
    taken: set[str] = set()
    distinct = []
    for name in names:
        candidate, count = name, 1
        while candidate.casefold() in taken:
            count += 1
            candidate = f"{name}-{count}"
        taken.add(candidate.casefold())
        distinct.append(candidate)
    return distinct


def check_plot_name(path: Path) -> None:
    if path.suffix.lower() not in _PLOT_ENDINGS:
        raise InputError(f"cannot draw {path}; end its name in {', '.join(_PLOT_ENDINGS)}")


def check_outputs(outputs: Sequence[Path], inputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, an output that cannot be written or that would do harm."""
    protected = {_identity(file) for path in inputs for file in _own_files(path) if file.is_file()}
    for output in outputs:
        if not output.parent.is_dir():
            raise InputError(f"cannot write {output}: no folder {output.parent}; create it first")
        if output.is_file() and _identity(output) in protected:
            raise InputError(f"{output} is part of the input; give the output another name")
    if len({output.resolve() for output in outputs}) < len(outputs):
        raise InputError("two outputs have one name; give each its own")


def _own_files(path: Path) -> list[Path]:
    references = [Path(f"{record_base(path)}.{name}") for name in _REFERENCE_ANNOTATORS]
    return [*recording_files(path), *references]


def _identity(path: Path) -> tuple[int, int]:
    """The same for every link to a file, and for every spelling of its name."""
    status = path.stat()
    return status.st_dev, status.st_ino
