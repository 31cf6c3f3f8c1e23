"""Accuracy and decision delay of every detector beside the offline peers, on the same records."""

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from detectors.errors import InputError
from replay.readers import open_recording
from replay.readers.common.assemble import array_blocks
from replay.source import Block, Source
from rpeak.bench.detection.accuracy_plot import draw_accuracy
from rpeak.bench.detection.peers import PEERS, detect_with_peer, peer_versions
from rpeak.bench.options import BenchOptions
from rpeak.cluster.batch import run_batch
from rpeak.evaluation.annotations import read_reference
from rpeak.evaluation.records import find_records, score_detector
from rpeak.evaluation.scoring import HEADINGS, Score, pool, score
from rpeak.output import format_table

_QUICK_S = 30
_TRAINED = ("knn", "net")
# The peers take one lead. On these databases the detectors are run that way too.
_ALSO_FIRST_LEAD = ("mitdb", "nstdb")

Scores = dict[tuple[str, str], Score]
"""By detector or peer, and by the leads that it was given: `all` or `first`."""


class _RecordSet(NamedTuple):
    title: str
    database: str
    records: list[str] | None = None
    overlaps_training: bool = False


_SETS = {
    "mitdb_test": _RecordSet("MIT-BIH TEST", "mitdb", ["TEST"]),
    "mitdb": _RecordSet("MIT-BIH, all", "mitdb", overlaps_training=True),
    "noise_12db": _RecordSet("Noise at 12 dB", "nstdb", ["118e12", "119e12"]),
    "noise_6db": _RecordSet("Noise at 6 dB", "nstdb", ["118e06", "119e06"]),
    "noise_0db": _RecordSet("Noise at 0 dB", "nstdb", ["118e00", "119e00"]),
    "ptbdb": _RecordSet("PTB, algorithm-labelled", "ptbdb"),
    "svdb": _RecordSet("Supraventricular, 128 Hz", "svdb", overlaps_training=True),
}


def run(options: BenchOptions) -> dict[str, Any]:
    versions = peer_versions()
    members = {key: _headers(each, options) for key, each in _SETS.items()}
    # Sets overlap, but each record is run once.
    headers = dict.fromkeys(header for headers in members.values() for header in headers)
    work = partial(_score_all, options=options)
    scores: dict[Path, Scores] = {}
    for outcome in run_batch(work, headers, jobs=os.cpu_count() or 1):
        if outcome.error:
            raise InputError(f"cannot score {outcome.item}: {outcome.error}")
        scores[outcome.item] = outcome.result
    sets = {
        key: {
            "title": each.title,
            "records": len(members[key]),
            "rows": list(_pooled_rows(each, [scores[header] for header in members[key]])),
        }
        for key, each in _SETS.items()
    }
    return {"peers": versions, "sets": sets}


def render(result: dict[str, Any]) -> str:
    columns = [key for key in HEADINGS if key not in ("tp", "fp", "fn", "der")]
    parts = []
    for each in result["sets"].values():
        rows = [
            [row["name"] + " *" * row["trained_on"], row["leads"], *(row[key] for key in columns)]
            for row in each["rows"]
        ]
        table = format_table(["detector", "leads", *(HEADINGS[key] for key in columns)], rows)
        parts.append(f"{each['title']} ({each['records']} records)\n{table}")
    peers = ", ".join(f"{name} {version}" for name, version in result["peers"].items())
    legend = (
        "Position error and decision delay are in ms, as median and 95th percentile.\n"
        f"* Trained on some of these records. The peers are offline: {peers}."
    )
    return "\n\n".join([*parts, legend])


def plot(result: dict[str, Any], folder: Path) -> None:
    draw_accuracy([result["sets"][key] for key in ("mitdb_test", "noise_6db")], folder)


def _headers(record_set: _RecordSet, options: BenchOptions) -> list[Path]:
    folder = options.database(record_set.database)
    headers = list(find_records(folder, record_set.records).values())
    return headers[:1] if options.quick else headers


def _score_all(header: Path, options: BenchOptions) -> Scores:
    opened = open_recording(header)
    signal = opened.load().signal[: round(_QUICK_S * opened.fs) if options.quick else None]
    reference = read_reference(header, fs=opened.fs)
    reference = replace(reference, beats=reference.beats[reference.beats < len(signal)])
    sources = {"all": _in_memory(opened, signal)}
    if header.parent.name in _ALSO_FIRST_LEAD:
        sources["first"] = _in_memory(opened, signal[:, :1])
    scores = {
        (name, leads): score_detector(source, reference, name, {})
        for name in options.detectors
        for leads, source in sources.items()
    }
    lead = np.nan_to_num(signal[:, 0].astype(np.float64))
    for peer in PEERS:
        found = detect_with_peer(peer, lead, opened.fs)
        scores[peer, "first"] = score(reference, found, opened.fs, len(lead))
    return scores


def _in_memory(source: Source, signal: Block) -> Source:
    leads = source.leads[: signal.shape[1]]
    return replace(source, leads=leads, n_samples=len(signal), blocks=partial(array_blocks, signal))


def _pooled_rows(record_set: _RecordSet, scores: list[Scores]) -> Iterator[dict[str, Any]]:
    for name, leads in scores[0]:
        yield {
            "name": name,
            "leads": leads,
            "offline": name in PEERS,
            "trained_on": record_set.overlaps_training and name in _TRAINED,
            **pool(each[name, leads] for each in scores).summary(),
        }
