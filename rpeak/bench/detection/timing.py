"""RR error: how exactly each detector times the interval from one normal beat to the next."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from detectors.base import as_peaks
from detectors.errors import InputError
from detectors.registry import create_detector
from replay.readers import open_recording
from replay.simulator import LEADS, simulate
from rpeak.bench.detection.peers import Lead, detect_with_peer
from rpeak.bench.detection.timing_marks import Marks, refine_marks, rr_error_ms
from rpeak.bench.options import BenchOptions
from rpeak.cluster.batch import run_batch
from rpeak.evaluation.annotations import read_reference
from rpeak.evaluation.records import find_records
from rpeak.evaluation.scoring import LEARNING_S, LONG_RECORD_S
from rpeak.output import format_table
from streamer.errors import import_extra

_PEER = "sleepecg"
_STRAP_FS = 130
_N_SIMULATED = 24
_QUICK_S = 30
_TITLES = {
    "ptbdb": "PTB, lead II",
    "ptbdb_130": "PTB at 130 Hz",
    "mitdb_test": "MIT-BIH TEST",
    "simulated": "Simulated, 1000 Hz",
    "simulated_130": "Simulated, 130 Hz",
}


class _Strip(NamedTuple):
    key: str
    lead: Lead
    fs: float
    marks: Marks


def run(options: BenchOptions) -> dict[str, Any]:
    import_extra(_PEER, "bench")
    groups: list[list[Path] | list[int]] = [
        list(find_records(options.database("ptbdb")).values()),
        list(find_records(options.database("mitdb"), ["TEST"]).values()),
        list(range(_N_SIMULATED)),
    ]
    items = [item for group in groups for item in group[: 1 if options.quick else None]]
    errors: dict[str, dict[str, dict[str, float]]] = {key: {} for key in _TITLES}
    jobs = 1 if options.quick else os.cpu_count() or 1
    for outcome in run_batch(partial(_errors_ms, options=options), items, jobs=jobs):
        if outcome.error:
            raise InputError(f"cannot time {outcome.item}: {outcome.error}")
        for key, name, error_ms in outcome.result:
            errors[key].setdefault(name, {})[Path(str(outcome.item)).stem] = error_ms
    return {"sets": {key: {"title": _TITLES[key], "rows": _rows(errors[key])} for key in _TITLES}}


def render(result: dict[str, Any]) -> str:
    columns = [
        {row["name"]: f"{row['median_ms']:.2f} / {row['p90_ms']:.2f}" for row in each["rows"]}
        for each in result["sets"].values()
    ]
    names = dict.fromkeys(name for column in columns for name in column)
    table = format_table(
        ["detector", *(each["title"] for each in result["sets"].values())],
        [[name, *(column.get(name) for column in columns)] for name in names],
    )
    return (
        f"RR error in ms on one lead, as median / 90th percentile over records\n{table}\n"
        "Marks are refined offline; those of PTB are algorithm-labelled. Simulated times are true."
    )


def _rows(errors: dict[str, dict[str, float]]) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "median_ms": float(np.median(list(records.values()))),
            "p90_ms": float(np.percentile(list(records.values()), 90)),
            "records": records,
        }
        for name, records in errors.items()
    ]


def _errors_ms(item: Path | int, options: BenchOptions) -> list[tuple[str, str, float]]:
    errors = []
    for strip in _recorded(item, options.quick) if isinstance(item, Path) else _simulated(item):
        found: dict[str, Any] = {name: _positions(name, strip) for name in options.detectors}
        found[_PEER] = detect_with_peer(_PEER, strip.lead, strip.fs)
        for name, positions in found.items():
            if (error_ms := rr_error_ms(strip.marks, positions, strip.fs)) is not None:
                errors.append((strip.key, name, error_ms))
    return errors


def _positions(name: str, strip: _Strip) -> list[float]:
    detector = create_detector(name, strip.fs)
    return [peak.position for peak in as_peaks([*detector.process(strip.lead), *detector.flush()])]


def _recorded(header: Path, quick: bool) -> Iterator[_Strip]:
    from scipy.signal import resample_poly

    recording = open_recording(header).load()
    fs, is_ptb = recording.fs, header.parent.name == "ptbdb"
    lead = recording.signal[: round(_QUICK_S * fs) if quick else None, 1 if is_ptb else 0]
    lead = np.nan_to_num(lead.astype(float))
    marks = refine_marks(lead, fs, read_reference(header, fs=fs))
    if len(lead) > LONG_RECORD_S * fs:
        marks.is_refined[marks.positions < LEARNING_S * fs] = False
    yield _Strip("ptbdb" if is_ptb else "mitdb_test", lead, fs, marks)
    if is_ptb:
        slow = resample_poly(lead, _STRAP_FS, round(fs), padtype="line")
        positions = marks.positions * _STRAP_FS / fs
        yield _Strip("ptbdb_130", slow, _STRAP_FS, marks._replace(positions=positions))


def _simulated(seed: int) -> Iterator[_Strip]:
    """A minute of each lead in turn, at 50 to 119 beats a minute, with premature beats."""
    for key, fs in (("simulated", 1000), ("simulated_130", _STRAP_FS)):
        ecg = simulate(60, fs, seed=seed, heart_rate_bpm=50 + 3 * seed)
        marks = Marks(ecg.positions, np.array(ecg.symbols) == "N")
        yield _Strip(key, np.ascontiguousarray(ecg.signal[:, seed % len(LEADS)]), fs, marks)
