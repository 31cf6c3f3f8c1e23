"""The common WFDB record, read without the wfdb package, whose import takes most of a second.

That is one segment of uncompressed, unskewed signals. The values are exactly the package's.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from numpy.typing import NDArray

from replay.source import Block

# For each format: its bits, its type in NumPy, and the stored value that means zero.
_FORMATS = {
    "16": (16, "<i2", 0),
    "32": (32, "<i4", 0),
    "61": (16, ">i2", 0),
    "80": (8, "u1", 2**7),
    "160": (16, "<u2", 2**15),
    "212": (12, "u1", 0),
}
_RECORD = re.compile(r"[-\w]+\s+(\d+)\s+(\d+\.?\d*)(?:/\S+)?(?:\s+(\d+)(?:\s.*)?)?", re.ASCII)
_SIGNAL = re.compile(
    rf"(?P<file>[-\w]+\.?\w*)\s+(?P<format>{'|'.join(_FORMATS)})"
    r"(?:x(?P<per_frame>[1-9]\d*))?(?:\+(?P<offset>\d+))?"
    r"\s+(?P<gain>-?\d+\.?\d*(?:e[+-]?\d+)?)(?:\((?P<baseline>-?\d+)\))?(?:/(?P<unit>[\w%/^-]+))?"
    r"(?:\s+\d+\s+(?P<zero>-?\d+)(?:(?:\s+-?\d+){3}(?:\s+(?P<name>[ -~]+))?)?)?",
    re.ASCII,
)


class PlainHeader(SimpleNamespace):
    """Has the fields of `wfdb.Record` that are needed to read samples."""


def parse_plain_header(text: str) -> PlainHeader | None:
    """None for a header of any other kind, damaged ones included."""
    lines = [line for line in map(str.strip, text.splitlines()) if line and line[0] != "#"]
    record = _RECORD.fullmatch(lines[0]) if lines else None
    signals = [signal for signal in map(_SIGNAL.fullmatch, lines[1:]) if signal]
    if not record or not int(record[1]) == len(signals) == len(lines) - 1:
        return None
    layouts = {(signal["file"], signal["format"], signal["offset"]) for signal in signals}
    if len(layouts) > len({signal["file"] for signal in signals}):
        return None
    return PlainHeader(
        n_sig=len(signals),
        fs=float(record[2]),
        sig_len=int(record[3] or 0),
        file_name=[signal["file"] for signal in signals],
        fmt=[signal["format"] for signal in signals],
        samps_per_frame=[int(signal["per_frame"] or 1) for signal in signals],
        byte_offset=[int(signal["offset"] or 0) for signal in signals],
        adc_gain=[float(signal["gain"]) or 200.0 for signal in signals],
        baseline=[int(signal["baseline"] or signal["zero"] or 0) for signal in signals],
        units=[signal["unit"] for signal in signals],
        sig_name=[signal["name"] for signal in signals],
    )


def read_plain_frames(
    folder: Path, header: PlainHeader, indices: Sequence[int], start: int, stop: int
) -> list[Block]:
    """The given signals in their own units, from frame `start` up to `stop`."""
    frames: dict[str, NDArray[np.int64]] = {}
    columns = []
    for index in indices:
        name, form = header.file_name[index], header.fmt[index]
        shared = zip(header.file_name, header.samps_per_frame, strict=True)
        sizes = [size * (other == name) for other, size in shared]
        width, first = sum(sizes), sum(sizes[:index])
        if name not in frames:
            offset = header.byte_offset[index]
            stored = _read_counts(folder / name, form, offset, start * width, stop * width)
            frames[name] = stored.reshape(-1, width)
        counts = frames[name][:, first : first + sizes[index]].ravel()
        values = (counts - header.baseline[index]) / header.adc_gain[index]
        values[counts == -(2 ** (_FORMATS[form][0] - 1))] = np.nan
        columns.append(values)
    return columns


def _read_counts(path: Path, form: str, offset: int, start: int, stop: int) -> NDArray[np.int64]:
    bits, dtype, zero = _FORMATS[form]
    if form != "212":
        stored = np.fromfile(path, dtype, stop - start, offset=offset + start * bits // 8)
        return stored.astype(np.int64) - zero
    # Two samples share three bytes, and the middle one holds the high bits of both.
    n_bytes = 3 * ((stop + 1) // 2 - start // 2)
    stored = np.fromfile(path, dtype, n_bytes, offset=offset + start // 2 * 3)
    first, high, second = np.pad(stored, (0, n_bytes - len(stored))).reshape(-1, 3).T.astype(int)
    counts = np.column_stack([first | (high & 15) << 8, second | (high >> 4) << 8]).ravel()
    return (counts[start % 2 :][: stop - start] ^ 2048) - 2048
