"""Which reader a file needs, by its content. A reader is imported only when its kind turns up."""

import importlib
import re
from pathlib import Path
from typing import NamedTuple

from replay.readers.common.file_source import FileSource
from replay.readers.common.options import ReadOptions
from replay.readers.text.decoding import TextFile, find_encoding, first_bytes
from streamer.errors import InputError


class Reader(NamedTuple):
    name: str
    """Its module and its function, which takes the file and the ReadOptions."""
    holds_several: bool = False
    """Whether a file can hold several recordings, for `--ecg` to choose from."""
    is_confined: bool = False
    """Whether it needs a process of its own, because a library decides how much memory it takes."""

    def open(self, file: Path | TextFile, options: ReadOptions) -> FileSource:
        if not self.holds_several and options.ecg not in (None, "0"):
            raise OneRecording("it holds only one recording; leave out --ecg")
        module, function = self.name.split(":")
        read = getattr(importlib.import_module(f"replay.readers.{module}"), function)
        return read(file, options)


class OneRecording(InputError):
    """`--ecg` was given for a kind of file that holds one recording."""


_WFDB = Reader("hospital.wfdb_record:open_wfdb")
_EXPORT = Reader("wearables.health_export:open_export", holds_several=True)
_TEXT = Reader("formats:open_text_file", holds_several=True)

_BY_FIRST_BYTES = {
    rb"PK(\x03\x04|\x05\x06)": _EXPORT,
    rb"(0[ \0]{7}|\xffBIOSEMI)[^\n]{0,160}($|\d\d.\d\d.|[^\n]{80})": Reader("eeg.edf:open_edf"),
    rb"\x93NUMPY": Reader("arrays.npy:open_npy"),
    rb"XDF:": Reader("eeg.xdf:open_xdf", holds_several=True),
}
_BY_FIRST_LINES = {
    r'\A(.*\n){0,7}.*\{.*"sampling rate"': Reader("psychophysiology.opensignals:open_opensignals"),
}


def find_reader(path: Path) -> Reader:
    """`path` is a recording's main file."""
    if path.suffix == ".hea" and path.is_file():
        return _WFDB
    if path.is_dir():
        return _EXPORT
    if not path.exists():
        raise InputError("no such file or WFDB record; check the path")
    if not path.is_file():
        raise InputError("it is a pipe or a device; save it first, or use 'rpeak replay -'")
    head = first_bytes(path)
    if not head:
        raise InputError("it is empty; check that it was saved whole")
    for mark, reader in _BY_FIRST_BYTES.items():
        if re.match(mark, head):
            return reader
    if find_encoding(head):
        return _TEXT
    if path.suffix.lower() == ".dat":
        raise InputError(f"its WFDB header {path.stem}.hea is missing; put it beside the file")
    raise InputError("it is of no kind that rpeak reads; see docs/inputs.md for those")


def open_text_file(path: Path, options: ReadOptions) -> FileSource:
    return open_text(TextFile.at(path), options)


def open_text(file: TextFile, options: ReadOptions) -> FileSource:
    """Open the text of a file, or of a spreadsheet's sheet."""
    from replay.readers.wearables.apple import is_apple_ecg

    start = file.start()
    for mark, reader in _BY_FIRST_LINES.items():
        if re.search(mark, start):
            return reader.open(file, options)
    if is_apple_ecg(start.split("\n")):
        return Reader("wearables.apple:open_apple_ecg").open(file, options)
    return Reader("text.table:open_table").open(file, options)
