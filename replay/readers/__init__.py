"""Open a recording of any kind, recognised by its content."""

import dataclasses
import os
from pathlib import Path

from replay.readers.options import Leads, check_options
from replay.source import Source
from streamer.errors import InputError
from streamer.text import printable


def open_recording(
    path: str | os.PathLike[str],
    *,
    fs: float | None = None,
    leads: Leads = None,
    units: str | None = None,
    ecg: str | int | None = None,
) -> Source:
    """Open a recording. Whatever is wrong with it raises InputError here, in one line."""
    from replay.readers.wfdb_record import open_wfdb

    options = check_options(fs, leads, units, ecg)
    file = Path(path)
    header = file.with_suffix(".hea") if file.suffix in (".hea", ".dat") else Path(f"{file}.hea")
    try:
        if not header.is_file():
            raise InputError("no such file or WFDB record; check the path")
        source = open_wfdb(header, options)
    except InputError as error:
        raise type(error)(printable(f"{path}: {error}")) from error
    return dataclasses.replace(source, description=printable(f"{path}: {source.description}"))
