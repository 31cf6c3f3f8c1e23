"""Apple Watch ECGs, as the Health app exports them in any language.

The header's keys are translated, so its values are recognised by their form. It holds a name and
a birth date: nothing of it but the rate and the unit may leave this module.
"""

import re
from collections.abc import Sequence

import numpy as np

from replay.readers.common.assemble import array_blocks, assemble
from replay.readers.common.file_source import FileSource
from replay.readers.common.leads import Channel, choose_leads
from replay.readers.common.options import ReadOptions
from replay.readers.common.units import MV_PER_UNIT, parse_unit
from replay.readers.text.cells import find_decimal, is_comment, parse_number, plain
from replay.readers.text.decoding import TextFile, decode
from streamer.errors import InputError

LARGEST_BYTES = 2**22
"""Some 25 times the size of the 30 seconds that a watch records."""

_HEADER_LINES = 40
_DEVICE = re.compile(r"(?i)\bwatch\d+\W\d+")
_RECORDED = re.compile(r"\d{4}-\d\d-\d\d \d")
_LONE_NUMBER = re.compile(r"\D*?(\d+(?:[.,;\t]\d+)?)\D*")
_RATES_HZ = (100, 1100)


def is_apple_ecg(lines: Sequence[str]) -> bool:
    header, samples = _split(lines[: 2 * _HEADER_LINES])
    if any(parse_number(cell) is None for cell in samples[:5]):
        return False
    values = _values(header)
    has_device = any(_DEVICE.search(line) for line in header)
    # Cut off this early, it would pass for a table whose columns bear the owner's name.
    is_cut_off = not samples and any(map(_RECORDED.match, values[:4]))
    return has_device or is_cut_off or (len(values) >= 6 and bool(_rate(values) and _unit(values)))


def open_apple_ecg(file: TextFile, options: ReadOptions) -> FileSource:
    with file.open() as opened:
        content = opened.read(LARGEST_BYTES + 1)
    if len(content) > LARGEST_BYTES:
        raise InputError(
            f"it is over {LARGEST_BYTES >> 20} MB, too large for a watch's ECG; export it again"
        )
    header, cells = _split(decode(content).split("\n"))
    decimal = find_decimal(cells) or "."
    samples = [parse_number(cell, decimal) for cell in cells]
    notes: list[str] = []
    if None in samples:
        notes.append(f"{samples.count(None)} line(s) of text skipped")
    signal = np.array([each for each in samples if each is not None]).reshape(-1, 1)
    values = _values(header)
    channels = [Channel("Lead I", _unit(values) or "uV")]
    choose_leads(channels, options.leads, notes)
    return assemble(
        "Apple Watch ECG",
        channels,
        _rate(values),
        len(signal),
        lambda: array_blocks(signal),
        options,
        notes,
    )


def _split(lines: Sequence[str]) -> tuple[list[str], list[str]]:
    """The header's lines and the samples' cells."""
    # A spreadsheet pads each line with delimiters, and takes a decimal comma for one.
    bare = (
        re.sub(r"\s*[,;\t]\s*", ",", plain(line).replace('"', "").strip(" \t,;")) for line in lines
    )
    texts = [text for text in bare if text and not is_comment(text)]
    if _is_mirrored(texts[:_HEADER_LINES]):
        texts = [",".join(filter(None, text.rpartition(",")[::-2])) for text in texts]
    is_header = [parse_number(text) is None for text in texts[:_HEADER_LINES]]
    start = is_header.index(False) if False in is_header else len(is_header)
    return texts[:start], texts[start:]


def _is_mirrored(header: Sequence[str]) -> bool:
    """Whether the two columns have changed places, so that the unit stands before its key."""
    return any(parse_unit(line.partition(",")[0]) == "uV" for line in header if "," in line)


def _values(header: Sequence[str]) -> list[str]:
    return [line.partition(",")[2] for line in header]


def _rate(values: Sequence[str]) -> float | None:
    found = (_LONE_NUMBER.fullmatch(value) for value in reversed(values))
    numbers = (float(match[1].replace(",", ".")) for match in found if match)
    return next((number for number in numbers if _RATES_HZ[0] <= number <= _RATES_HZ[1]), None)


def _unit(values: Sequence[str]) -> str | None:
    return next((unit for unit in map(parse_unit, reversed(values)) if unit in MV_PER_UNIT), None)
