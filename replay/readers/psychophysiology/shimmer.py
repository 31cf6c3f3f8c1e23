"""Shimmer's exports.

Consensys writes a row of names such as `Device_ECG_LL-RA_24BIT_CAL`, and a row of units. The older
programs write four rows: the device, the signal, CAL or RAW, and the unit.
"""

import re
from typing import NamedTuple

from replay.readers.common.columns import CLOCK, open_columns
from replay.readers.common.file_source import FileSource
from replay.readers.common.leads import Channel, is_ecg, may_be_ecg
from replay.readers.common.options import ReadOptions
from replay.readers.common.units import COUNTS
from replay.readers.text.cells import split_cells
from replay.readers.text.decoding import TextFile
from replay.readers.text.layout import Layout, find_layout
from replay.readers.text.table import open_table, table_columns

_FORM = re.compile(r"(?i)(?:^|_)(RAW|UNCAL|CAL)$")
_RAW_TIME_UNIT = "1/32768 s"


class _Column(NamedTuple):
    title: str
    signal: str
    """The title without the device's name, which may be anything, and without CAL or RAW."""
    is_calibrated: bool
    unit: str


def open_shimmer(file: TextFile, options: ReadOptions) -> FileSource:
    layout = find_layout(file.head())
    described = _describe(layout)
    if not described:
        return open_table(file, options)
    calibrated = {column.signal for column in described if column.is_calibrated}
    channels = [
        Channel(column.title, CLOCK) if held.holds == "clock" else _channel(column, calibrated)
        for column, held in zip(described, layout.columns, strict=False)
    ]
    return open_columns("Shimmer", table_columns(file, layout, channels), None, options)


def _describe(layout: Layout) -> list[_Column]:
    rows = [split_cells(line, layout.delimiter) for line in layout.preamble]
    rows = [row + [""] * len(layout.columns) for row in rows if any(row)]
    at = next((i for i, row in enumerate(rows) if sum(map(bool, map(_FORM.search, row))) > 1), None)
    if at is None:
        return []
    forms = [_FORM.search(cell) for cell in rows[at]]
    has_own_row = at > 0 and all(not form or form.start() == 0 for form in forms)
    titles = rows[at - has_own_row]
    units = rows[at + 1] if at + 1 < len(rows) else [""] * len(titles)
    devices = [re.match(r"(?i)(.*?)(?:System_)?Timestamp", title) for title in titles]
    prefix = "|".join(re.escape(device[1]) for device in devices if device and device[1])
    return [
        _Column(
            title or f"column {index}",
            _FORM.sub("", re.sub(f"^(?:{prefix})", "", title)),
            not form or form[1].upper() == "CAL",
            unit.rstrip("*"),
        )
        for index, (title, form, unit) in enumerate(zip(titles, forms, units, strict=False))
    ]


def _channel(column: _Column, calibrated: set[str]) -> Channel:
    is_double = not column.is_calibrated and column.signal in calibrated
    if "timestamp" in column.signal.lower().replace(" ", ""):
        unit = column.unit if column.is_calibrated else _RAW_TIME_UNIT
        return Channel(column.title, unit, is_signal=not is_double, is_marked_ecg=False)
    signal = Channel(column.signal.replace("ECGtoHR", "HR"), column.unit)
    is_lead = is_ecg(signal) and not is_double
    is_open = may_be_ecg(signal) and not is_ecg(Channel(column.title)) and not is_double
    unit = column.unit if column.is_calibrated else COUNTS
    return Channel(column.title, unit, is_marked_ecg=None if is_open and not is_lead else is_lead)
