"""One cell's text to its value: numbers in any locale, clock times and marks for no value."""

import csv
import math
import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

WHITESPACE = " "
"""The delimiter of tables whose columns are set apart by any run of spaces."""
ONE_COLUMN = "\x1f"
"""The delimiter of tables that have none."""
NO_VALUE = frozenset(("", "-", "--", "?", "!", ".", "na", "n/a", "nan", "-nan", "null", "none"))

_UNSEEN = "\ufeff\u200b\u200e\u200f\u061c\u202a\u202b\u202c\u2066\u2067\u2068\u2069\x00\x1a"
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2011\uff0d", "-")
    | dict.fromkeys("\u00a0\u202f\u2009\u3000", " ")
    | {"\u066b": ".", "\u066c": "'", "\u2019": "'", "\uff0c": ",", "\uff0e": "."}
    | dict.fromkeys(_UNSEEN, "")
)
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
# As accountants' formats write a negative number.
_NEGATIVE = re.compile(r"\((\d[\d.,' ]*)\)|(\d[\d.,' ]*)-")
# A spreadsheet's errors in any language, a column too narrow, and what C prints on Windows.
_ERROR = re.compile(r"(?i)#[¡¿]?[^\W\d_]{2,}(?:/0)?[!?]|#N/[A-Z]|#NV|#{3,}|Err:\d+|-?1\.#\w+")
_DIRTY = re.compile(r"[^\W\d]+ [+-]?\d[\d.,]*|[+-]?\d[\d.,]* ?[^\w\s]")
_CLOCK = re.compile(r"(.*?\d):(\d\d)(?:[.,](\d+)|:(\d{3}))?(?![\d:])(.*)")
_HOURS_AND_MINUTES = re.compile(r"(?:^|[\sT_\[])(?:(\d+):)?(\d+)$")
_ISO_DATE = re.compile(r"(\d{4})[-/](\d\d)[-/](\d\d)")
_ZONE = re.compile(r"\s*([+-])(\d\d):?(\d\d)")


def plain(text: str) -> str:
    """Text with typographic minus signs, spaces and separators made plain."""
    return text if text.isascii() and text.isprintable() else text.translate(_PLAIN)


def split_cells(line: str, delimiter: str) -> list[str]:
    """A line's cells, without quotes or padding."""
    if delimiter == WHITESPACE:
        cells = re.findall(r"""'[^']*'|"[^"]*"|[^ \t]+""", line)
    elif '"' in line or "'" in line:
        quote = '"' if '"' in line else "'"
        cells = next(
            csv.reader([line], delimiter=delimiter, quotechar=quote, skipinitialspace=True)
        )
    else:
        cells = line.split(delimiter)
    return [plain(cell).strip().strip("'\"").strip() for cell in cells]


def is_comment(line: str) -> bool:
    text = plain(line).lstrip()
    if not text.startswith(("#", "%", "//")):
        return False
    return text.startswith("##") or not _ERROR.fullmatch(re.split(r"[\s,;|]", text, maxsplit=1)[0])


def is_dirty(cell: str) -> bool:
    """Whether a cell is a number with a word or a sign stuck to it."""
    return bool(_DIRTY.fullmatch(cell))


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """The value of a `plain` cell: NaN for no value, and None for other text.

    `decimal` settles the one form that could go either way, such as 1,234.
    """
    grouped = _GROUPED.fullmatch(cell)
    if grouped and (grouped[2] != decimal or grouped[3] or cell.count(decimal) > 1):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", "."))
    if negative := _NEGATIVE.fullmatch(cell):
        return parse_number(f"-{negative[1] or negative[2]}", decimal)
    is_no_value = cell.lower().lstrip("+-") in (*NO_VALUE, "inf", "infinity")
    return math.nan if is_no_value or _ERROR.fullmatch(cell) else None


def find_decimal(cells: Sequence[str]) -> str | None:
    """The decimal mark of a column of numbers. None if it shows none."""
    unsure: dict[str, list[float]] = {".": [], ",": []}
    whole = [0.0]
    for cell in cells:
        grouped = _GROUPED.fullmatch(cell)
        marks = [each for each in cell if each in ".,"]
        if grouped and marks == [grouped[2]]:
            unsure[marks[0]].append(abs(float(cell.replace(",", "."))))
        elif marks and (_NUMBER.fullmatch(cell) or (grouped and grouped[3])):
            return marks[-1]
        elif cell.lstrip("+-").isdecimal():
            whole.append(abs(float(cell)))
    for mark, other in (".,", ",."):
        if unsure[mark]:
            # Beside 998 and 999, 1,000 is a thousand.
            return other if max(whole) > 10 * min(unsure[mark]) and max(whole) > 900 else mark
    return None


def parse_clock(cell: str) -> float | None:
    """Seconds from `m:ss.fff` or `h:mm:ss.fff`, with or without a date, a zone or AM and PM."""
    clock = _CLOCK.fullmatch(cell)
    if clock is None:
        return math.nan if cell.lower() in NO_VALUE or _ERROR.fullmatch(cell) else None
    minute_s = _minute_s(clock[1], clock[5])
    return None if minute_s is None else minute_s + float(f"{clock[2]}.{clock[3] or clock[4] or 0}")


@lru_cache(maxsize=64)
def _minute_s(before: str, after: str) -> float | None:
    found = _HOURS_AND_MINUTES.search(before)
    if found is None:
        return None
    hours, minutes = int(found[1] or 0), int(found[2])
    if half := re.search(r"(?i)\b([ap])\.?m\b", after):
        hours = hours % 12 + (12 if half[1].lower() == "p" else 0)
    if zone := _ZONE.match(after):
        minutes -= int(f"{zone[1]}1") * (60 * int(zone[2]) + int(zone[3]))
    # Only a date that starts with its year is beyond doubt. Others leave midnight to `unwrap`.
    if day := _ISO_DATE.search(before):
        try:
            hours += 24 * (date(*map(int, day.groups())) - date(2000, 1, 1)).days
        except ValueError:
            return None
    return 3600.0 * hours + 60.0 * minutes
