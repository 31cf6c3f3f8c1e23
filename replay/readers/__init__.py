"""Open a recording of any kind, recognised by its content."""

import dataclasses
import gzip
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from replay.readers.common.file_source import FileSource
from replay.readers.common.leads import LeadsUnclear, describe_channel
from replay.readers.common.options import Leads, ReadOptions, RecordingUnclear, check_options
from replay.readers.companions import (
    main_file,
    recording_files,
    recording_name,
    recordings_in,
    without_companions,
)
from replay.readers.formats import OneRecording, find_reader
from streamer.errors import InputError
from streamer.text import printable

__all__ = [
    "Contents",
    "FileSource",
    "list_contents",
    "list_ecgs",
    "open_recording",
    "recording_files",
    "recording_name",
    "recordings_in",
    "without_companions",
]

# Asked for what no file has, a reader stops early and says what there is to choose from.
_NO_SUCH_NAME = "\0"


class Contents(NamedTuple):
    recordings: list[str]
    """What `ecg` may take. Empty for a kind of file that holds one recording."""
    channels: list[str]
    """A line for each channel that `leads` may take. Empty until a recording is chosen."""
    advice: str


def open_recording(
    path: str | os.PathLike[str],
    *,
    fs: float | None = None,
    leads: Leads = None,
    units: str | None = None,
    ecg: str | int | None = None,
) -> FileSource:
    """Open a recording. Whatever is wrong with it raises InputError here, in one line."""
    options = check_options(fs, leads, units, ecg)
    with blamed_on(path):
        source = _open(Path(path), options)
    return dataclasses.replace(source, description=printable(f"{path}: {source.description}"))


def list_ecgs(path: str | os.PathLike[str]) -> list[str]:
    """The names that `ecg` may take. Empty for a kind of file that holds one recording."""
    with blamed_on(path), suppress(OneRecording):
        try:
            _open(Path(path), ReadOptions(ecg=_NO_SUCH_NAME))
        except RecordingUnclear as choice:
            return choice.names
    return []


def list_contents(path: str | os.PathLike[str], ecg: str | None = None) -> Contents:
    """What a file offers, and how to choose from it."""
    recordings = list_ecgs(path)
    if len(recordings) > 1 and ecg is None:
        return Contents(recordings, [], "choose a recording with --ecg, by name or number")
    channels = []
    with blamed_on(path):
        try:
            _open(Path(path), ReadOptions(leads=(_NO_SUCH_NAME,), ecg=ecg))
        except LeadsUnclear as choice:
            channels = [describe_channel(channel) for channel in choice.channels]
    return Contents(recordings, channels, "choose channels with --leads, by name or number")


@contextmanager
def blamed_on(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn whatever is wrong with a file into one line that starts with its name."""
    try:
        yield
    except InputError as error:
        raise type(error)(printable(f"{path}: {error}")) from error
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(printable(f"{path}: it is truncated or damaged; copy it again")) from error
    except OSError as error:
        raise InputError(printable(f"{path}: {error.strerror or error}; check the file")) from error


def _open(path: Path, options: ReadOptions) -> FileSource:
    main = main_file(path)
    return find_reader(main).open(main, options)
