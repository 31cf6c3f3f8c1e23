"""Beats as CSV or JSON."""

import csv
import json
import math
from collections.abc import Iterator, Sequence
from typing import Any, TextIO

from rpeak.output import spreadsheet_text
from rpeak.results.beats import Beats

JSON_VERSION = 1
COLUMNS = ("sample", "time_s", "rr_ms", "heart_rate_bpm", "confidence")


def write_csv(file: TextIO, results: Sequence[Beats], with_titles: bool) -> None:
    """One table. Where it may hold several recordings, a last column says which."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow([*COLUMNS, "file"] if with_titles else COLUMNS)
    for beats in results:
        title = [spreadsheet_text(beats.title)] if with_titles else []
        writer.writerows([*row, *title] for row in _rows(beats))


def write_json(
    file: TextIO, results: Sequence[Beats], detector: str, settings: dict[str, Any]
) -> None:
    recordings = [
        {
            "file": beats.title,
            "fs": beats.fs,
            "leads": beats.leads,
            "beats": [dict(zip(COLUMNS, row, strict=True)) for row in _rows(beats)],
        }
        for beats in results
    ]
    document = {"detector": detector, "settings": settings, "recordings": recordings}
    json.dump({"v": JSON_VERSION, **document}, file, allow_nan=False)
    file.write("\n")


def _rows(beats: Beats) -> Iterator[list[float | None]]:
    columns = (
        beats.samples,
        beats.times_s.round(6),
        beats.rr_ms.round(2),
        beats.heart_rate_bpm.round(2),
        beats.confidence.round(4),
    )
    for row in zip(*(column.tolist() for column in columns), strict=True):
        yield [None if math.isnan(value) else value for value in row]
