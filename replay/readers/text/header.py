"""What the lines above a table say: the columns' names and units, and the sampling rate."""

import re
from collections.abc import Sequence

from replay.readers.common.columns import is_time_name, parse_time_unit
from replay.readers.common.leads import Channel, is_ecg
from replay.readers.common.units import MV_PER_UNIT, parse_unit
from replay.readers.text.cells import WHITESPACE, parse_number, plain, split_cells
from replay.readers.text.layout import Layout

_HEADER_LINES = 6
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]")
_SUFFIX = re.compile(r"(?:[_/,]\s*| in | (?=\S\S)|(?<=[a-z])(?=[MUN][sV]$))([^\s_/,]+)$")
_RATE = re.compile(
    r"(?i)(?:sampl\w*[ _-]*(?:rate|freq\w*)|samples? ?(?:per|/) ?s\w*"
    r"|(?<![a-z])(?:fs|sfreq|s?rate(?=[^a-z]*hz))(?![a-z])"
    r"|abtast\w+|messrate|[ée]chantillonnage|muestreo|amostragem|campionamento|sampled at|采样率)"
    r"[^\d\n]{0,16}?(\d+(?:[.,]\d+)*)[\s,;\"]*(khz)?"
)
_BARE_RATE = re.compile(r"(?i)(?<![\d.,-])(\d{3,5}(?:[.,]\d+)?) ?(k)?(?:hz|hertz|sps)\b")
_FILTER = re.compile(r"(?i)filt|pass|notch|band|cut|\b[lh]pf?\b")
_INTERVAL = re.compile(
    r"(?i)(?:interval\W*(?=[\d.,]+ ?m?s)|^(?=[\d.,]+ m?sec/sample))(\d+(?:[.,]\d+)?) ?(m?)s"
)
_PERSONAL = re.compile(
    r"(?i)(?:\w+[ _]?)?(?:name|nom|nombre)\b|patient|participant|proband|dob\b|born|birth|geb"
    r"|date (?:of birth|de naissance)"
)
_UNIT_LINE = re.compile(r"(?i)(?:units?|einheit|unité|unidad)\W+?([^\s,;:=\"']+)")


def find_channels(layout: Layout) -> list[Channel]:
    """A name and a unit for each column. Columns without a name are called by their number."""
    width = len(layout.columns)
    names, units = _header_rows(layout)
    usual_unit = _stated_unit(layout.preamble)
    channels = []
    for index in range(width):
        name, unit = split_unit(names[index])
        unit = unit or units[index].strip("()[] ") or layout.columns[index].unit or usual_unit
        is_signal = layout.columns[index].holds == "number"
        channels.append(Channel(name or f"column {index}", unit, is_signal=is_signal))
    return channels


def stated_rate(layout: Layout, channels: Sequence[Channel]) -> float | None:
    """The rate in a line such as `Sampling rate: 500 Hz` or `Interval= 0.002 s`."""
    # rdsamp gives the interval as the unit of its first column.
    return _named_rate([f"{channels[0].name} {channels[0].unit}"]) or rate_above(layout.preamble)


def rate_above(lines: Sequence[str]) -> float | None:
    lines = [plain(line) for line in lines]
    bare = [
        rate for line in lines if not _FILTER.search(line) for rate in _BARE_RATE.finditer(line)
    ]
    return _named_rate(lines) or (_rate_hz(bare[0]) if len(bare) == 1 else None)


def _named_rate(lines: Sequence[str]) -> float | None:
    for line in lines:
        if rate := _RATE.search(line):
            return _rate_hz(rate)
        if interval := _INTERVAL.search(line):
            return rate_of_interval(interval[1], 1e-3 if interval[2] else 1.0)
    return None


def _rate_hz(found: re.Match[str]) -> float | None:
    number = parse_number(found[1], "," if "," in found[1] else ".") or 0.0
    # 1,000 and 1.000 can only mean a thousand: no ECG is sampled once a second.
    is_thousands = found[2] or (number < 20 and re.fullmatch(r"\d+[.,]\d{3}", found[1]))
    return number * (1000 if is_thousands else 1) or None


def rate_of_interval(digits: str, unit_s: float) -> float | None:
    """None if rounding hides the rate, as 0.003 s does for 360 Hz."""
    digits = digits.replace(",", ".")
    interval_s = (parse_number(digits) or 0.0) * unit_s
    if not 1e-9 < interval_s < 1e9:
        return None
    rate = 1 / interval_s
    if abs(rate - round(rate)) < 1e-4 * rate:
        return float(round(rate))
    return rate if len(digits.replace(".", "").lstrip("0")) >= 4 else None


def _stated_unit(preamble: Sequence[str]) -> str:
    found = (match[1] for line in preamble for match in _UNIT_LINE.finditer(plain(line)))
    return next((unit for unit in found if parse_unit(unit)), "")


def _header_rows(layout: Layout) -> tuple[list[str], list[str]]:
    """The row of names and the row of units, among the last lines above the samples."""
    width = len(layout.columns)
    blank = [""] * width
    units = blank
    lines = [line for line in layout.preamble if line.strip(" \t,;\"'-=|")]
    for line in reversed(lines[-_HEADER_LINES:]):
        cells = _header_cells(line, layout)
        filled = [cell for cell in cells if cell]
        if filled and len(cells) >= width - 1 and _are_units(filled) and units is blank:
            units = (cells + blank)[:width]
        elif _are_names(cells, width):
            return (cells + blank)[:width], units
    return blank, units


def _header_cells(line: str, layout: Layout) -> list[str]:
    line = re.sub(r"^\s*(?:#+|%+|//) *", "", line)
    width = len(layout.columns)
    cells = split_cells(line, layout.delimiter)
    if layout.delimiter == WHITESPACE and len(cells) != width:
        for pattern in (r"\s{2,}|\t", r"\s+(?![\s(\[#])", r"[,;]"):
            if len(parts := re.split(pattern, line.strip())) == width:
                return [plain(part).strip() for part in parts]
    # R names no column for its row numbers, and a date may stand apart from its time.
    if layout.delimiter == WHITESPACE and len(cells) == width - 1:
        return ["", *cells]
    return cells


def _are_units(cells: Sequence[str]) -> bool:
    known = [
        bool(parse_unit(cell) or parse_time_unit(cell) or re.search(r"(?i)mm:ss|\d ?m?sec", cell))
        for cell in cells
    ]
    return (
        all(re.fullmatch(r"[(\[].*[)\]]", cell) for cell in cells)
        or sum(known) > len(cells) / 2
        or (len(cells) > 2 and any(parse_unit(cell) == "mV" for cell in cells))
    )


def _name_a_signal(cells: Sequence[str]) -> bool:
    """A table may have a column for the participant."""
    return any(is_time_name(cell) or is_ecg(Channel(cell)) for cell in cells[1:])


def _are_names(cells: Sequence[str], width: int) -> bool:
    """A title or a setting does not fill its row, and a setting has a value."""
    n_filled = sum(map(bool, cells))
    if cells and _PERSONAL.match(cells[0]) and not _name_a_signal(cells):
        return False
    if any(_RATE.search(cell) or _UNIT_LINE.match(cell) for cell in cells):
        return False
    if width == 1:
        return n_filled >= 1 and not re.search(r"[:=]|[,;\t]\s*\S", cells[0])
    return n_filled > width / 2 or (n_filled == width - 1 and not cells[0])


def split_unit(title: str) -> tuple[str, str]:
    """`MLII (mV)` gives the name MLII. `ecg_mv` keeps its name, and gives its unit too."""
    if bracketed := _BRACKETED.fullmatch(title):
        name, unit = bracketed.groups()
        return (name if _is_unit(unit) or parse_unit(unit) else title), unit
    suffix = _SUFFIX.search(title)
    return title, suffix[1] if suffix and _is_unit(suffix[1]) else ""


def _is_unit(text: str) -> bool:
    return parse_unit(text) in MV_PER_UNIT or parse_time_unit(text) is not None
