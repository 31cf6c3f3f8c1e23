"""The Health app's export, as a zip or a folder. Nothing is extracted to disk."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from replay.readers.common.file_source import FileSource
from replay.readers.common.options import ReadOptions, choose_recording
from replay.readers.text.decoding import TextFile, decode
from replay.readers.wearables.apple import LARGEST_BYTES, is_apple_ecg, open_apple_ecg
from streamer.errors import InputError

_HEAD_BYTES = 2048
_MOST_FILES = 20_000
_BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)

_OpenMember = Callable[[str], IO[bytes]]


def open_export(path: Path, options: ReadOptions) -> FileSource:
    with _opened(path) as (members, open_member):
        ecgs = _ecgs(members, open_member)
        name = list(ecgs)[choose_recording(list(ecgs), options.ecg)]
        with open_member(ecgs[name]) as file:
            content = file.read(LARGEST_BYTES + 1)
    try:
        return open_apple_ecg(TextFile.holding(content), options).titled(name)
    except InputError as error:
        error.args = (f"{name}: {error}",)
        raise


@contextmanager
def _opened(path: Path) -> Iterator[tuple[list[str], _OpenMember]]:
    if path.is_dir():
        found = (file for depth in range(3) for file in path.glob("*/" * depth + "*.[cC][sS][vV]"))
        members = [file.relative_to(path).as_posix() for file in found if file.is_file()]
        yield members, lambda member: (path / member).open("rb")
        return
    try:
        with zipfile.ZipFile(path) as archive:
            # Python unpacks the other methods whole, however little is asked for.
            if any(each.compress_type not in _BOUNDED_METHODS for each in archive.infolist()):
                raise RuntimeError("neither stored nor deflated")
            yield archive.namelist(), archive.open
    except zipfile.BadZipFile as error:
        raise InputError("the zip is truncated or damaged; export or copy it again") from error
    except RuntimeError as error:  # A password, or a compression that Python lacks.
        raise InputError("the zip is encrypted or oddly packed; unpack it first") from error


def _ecgs(members: list[str], open_member: _OpenMember) -> dict[str, str]:
    """Map each ECG's name to its member, in the order of their names, which is by date."""
    tables = sorted(
        (PurePosixPath(member).stem, member)
        for member in members
        if member.lower().endswith(".csv") and not PurePosixPath(member).name.startswith(".")
    )
    if len(tables) > _MOST_FILES:
        raise InputError(f"it holds over {_MOST_FILES} tables; name the ECG's own file")
    ecgs: dict[str, str] = {}
    for stem, member in tables:
        if _is_ecg(member, open_member):
            ecgs[member if stem in ecgs else stem] = member
    if not ecgs:
        raise InputError(
            "it holds no Apple Watch ECG; name a Health export that has one, or a recording's file"
        )
    return ecgs


def _is_ecg(member: str, open_member: _OpenMember) -> bool:
    if PurePosixPath(member).parent.name == "electrocardiograms":
        return True
    with open_member(member) as file:
        return is_apple_ecg(decode(file.read(_HEAD_BYTES)).split("\n")[:-1])
