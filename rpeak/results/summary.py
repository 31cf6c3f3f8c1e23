"""A batch's table: a row for each recording, which shows the ones that need a look."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.rhythm.findings import PREMATURE, UNUSABLE, VENTRICULAR
from rpeak.output import spreadsheet_text, text_file
from rpeak.results.beats import Beats

VERSION = 1


class Summary(NamedTuple):
    file: str
    duration_s: float | None = None
    beats: int | None = None
    mean_rate_bpm: float | None = None
    unusable_share: float | None = None
    s_share: float | None = None
    v_share: float | None = None
    rmssd_ms: float | None = None
    sdnn_ms: float | None = None
    problem: str = ""
    """Why it failed, or what was warned of."""


def summarise(beats: Beats) -> Summary:
    labels = beats.labels[beats.qualities != UNUSABLE]
    rr_ms, nn_ms = _known(beats.usable_rr_ms), _known(beats.nn_ms)
    # Taken before the unknown ones are dropped, so that only neighbours are compared.
    steps_ms = _known(np.diff(beats.nn_ms))
    return Summary(
        file=beats.title,
        duration_s=round(int(beats.stretches.edges[-1]) / beats.fs, 2),
        beats=len(beats.samples),
        mean_rate_bpm=round(60_000 / float(rr_ms.mean()), 2) if len(rr_ms) else None,
        unusable_share=round(beats.stretches.share(UNUSABLE), 4),
        s_share=round(float(np.mean(labels == PREMATURE)), 4) if len(labels) else None,
        v_share=round(float(np.mean(labels == VENTRICULAR)), 4) if len(labels) else None,
        rmssd_ms=round(float(np.mean(steps_ms**2)) ** 0.5, 2) if len(steps_ms) else None,
        sdnn_ms=round(float(nn_ms.std(ddof=1)), 2) if len(nn_ms) > 1 else None,
        problem=beats.warning,
    )


def write_summaries(path: Path, summaries: Sequence[Summary]) -> None:
    with text_file(path) as file:
        delimiter = "," if path.suffix.lower() == ".csv" else "\t"
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        writer.writerow([*Summary._fields, "v"])
        for summary in summaries:
            cells = [spreadsheet_text(each) if isinstance(each, str) else each for each in summary]
            writer.writerow([*cells, VERSION])


def _known(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return values[np.isfinite(values)]
