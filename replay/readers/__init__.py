"""Open a recording of any kind, recognised by its content.

Each reader is imported only when its kind turns up, since some bring heavy libraries.
"""

import dataclasses
import gzip
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from replay.readers.arrays.npy import open_npy
from replay.readers.common.options import Leads, ReadOptions, check_options
from replay.readers.psychophysiology.opensignals import is_opensignals, open_opensignals
from replay.readers.text.decoding import TextFile, find_encoding, open_bytes
from replay.readers.text.table import open_table
from replay.readers.wearables import apple
from replay.readers.wearables.health_export import list_export, open_export
from replay.source import Source
from streamer.errors import InputError
from streamer.text import printable

_HEAD_BYTES = 2**16
_MAGIC = {
    "export": rb"PK(\x03\x04|\x05\x06)",
    "edf": rb"(0[ \0]{7}|\xffBIOSEMI)[^\n]{0,160}($|\d\d.\d\d.|[^\n]{80})",
    "npy": rb"\x93NUMPY",
    "xdf": rb"XDF:",
}


def open_recording(
    path: str | os.PathLike[str],
    *,
    fs: float | None = None,
    leads: Leads = None,
    units: str | None = None,
    ecg: str | int | None = None,
) -> Source:
    """Open a recording. Whatever is wrong with it raises InputError here, in one line."""
    options = check_options(fs, leads, units, ecg)
    with _blamed_on(path):
        member, source = _open(Path(path), options)
    title = f"{path}: {member}" if member else path
    return dataclasses.replace(source, description=printable(f"{title}: {source.description}"))


def list_ecgs(path: str | os.PathLike[str]) -> list[str]:
    """The names that `ecg` may take. Empty for a kind of file that holds one recording."""
    with _blamed_on(path):
        kind = _kind(Path(path))
        if kind == "xdf":
            from replay.readers.eeg.xdf import list_xdf

            return list_xdf(Path(path))
        return list_export(Path(path)) if kind == "export" else []


def recording_files(path: Path) -> list[Path]:
    """The files that belong to a recording, which no output may replace."""
    header = _wfdb_header(path)
    if header is None:
        return [path, *path.rglob("*.csv")] if path.is_dir() else [path]
    return [path, *_wfdb_files(header)]


def _open(path: Path, options: ReadOptions) -> tuple[str, Source]:
    """The name of the recording, if the file can hold several, and the recording."""
    kind = _kind(path)
    if kind == "export":
        return open_export(path, options)
    if kind == "xdf":
        from replay.readers.eeg.xdf import open_xdf

        return open_xdf(path, options)
    if options.ecg not in (None, "0"):
        raise InputError("it holds only one recording; leave out --ecg")
    if header := _wfdb_header(path):
        from replay.readers.hospital.wfdb_record import open_wfdb

        return "", open_wfdb(header, options)
    if kind == "edf":
        from replay.readers.eeg.edf import open_edf

        return "", open_edf(path, options)
    return "", open_npy(path, options) if kind == "npy" else _open_text(path, options)


def _kind(path: Path) -> str | None:
    """The kind that a file's first bytes announce."""
    if _wfdb_header(path):
        return "wfdb"
    if path.is_dir():
        return "export"
    if not path.exists():
        raise InputError("no such file or WFDB record; check the path")
    if not path.is_file():
        raise InputError("it is a pipe or a device; save it first, or use 'rpeak replay -'")
    head = _head(path)
    if not head:
        raise InputError("it is empty; check that it was saved whole")
    return next((kind for kind, magic in _MAGIC.items() if re.match(magic, head)), None)


def _open_text(path: Path, options: ReadOptions) -> Source:
    encoding = find_encoding(_head(path))
    if encoding is None and path.suffix.lower() == ".dat":
        raise InputError(f"its WFDB header {path.stem}.hea is missing; put it beside the file")
    if encoding is None:
        raise InputError("it is of no kind that rpeak reads; give WFDB, EDF, XDF, .npy or a table")
    file = TextFile(path, encoding)
    head = file.head()
    if is_opensignals(head):
        return open_opensignals(file, head, options)
    if apple.is_apple_ecg(head):
        with open_bytes(path) as opened:
            return apple.open_apple_ecg(opened.read(apple.LARGEST_BYTES + 1), options)
    return open_table(file, head, options)


def _wfdb_header(path: Path) -> Path | None:
    """The header of the record that a path names: by its header, a signal file or its bare name."""
    if not path.name:
        return None
    if not path.is_file():
        header = Path(f"{path}.hea")
        return header if header.is_file() else None
    header = path.with_suffix(".hea")
    if header.is_file() and (path.suffix in (".hea", ".dat") or path in _wfdb_files(header)):
        return header
    return None


def _wfdb_files(header: Path, with_segments: bool = True) -> list[Path]:
    """A header, the signal files that it names and, for each segment, the same."""
    lines = [line.split() for line in header.read_text(errors="replace").splitlines()]
    names = [words[0] for words in lines if words and not words[0].startswith("#")][1:]
    files = [header]
    for name in dict.fromkeys(names):
        segment = header.parent / f"{name}.hea"
        is_segment = with_segments and segment.is_file()
        files += _wfdb_files(segment, False) if is_segment else [header.parent / name]
    return files


def _head(path: Path) -> bytes:
    with open_bytes(path) as file:
        return file.read(_HEAD_BYTES)


@contextmanager
def _blamed_on(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn whatever is wrong with a file into one line that starts with its name."""
    try:
        yield
    except InputError as error:
        raise type(error)(printable(f"{path}: {error}")) from error
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(printable(f"{path}: it is truncated or damaged; copy it again")) from error
    except OSError as error:
        raise InputError(printable(f"{path}: {error.strerror or error}; check the file")) from error
