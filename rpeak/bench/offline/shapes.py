"""How well beats are grouped by shape, and what a day's recording costs."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from replay.readers import open_recording
from rpeak.bench.offline.shapes_cost import measure_cost
from rpeak.bench.options import BenchOptions
from rpeak.evaluation.annotations import read_reference
from rpeak.evaluation.records import find_records
from rpeak.output import format_table, progress
from rpeak.shapes.grouping import Settings, analyse, find_groups
from rpeak.shapes.labels import UNSORTED, Indices

CLASSES = {
    **dict.fromkeys("NAaJSejn", "N"),
    **dict.fromkeys("VEr", "V"),
    "L": "L",
    "R": "R",
    "F": "F",
    "/": "paced",
    "f": "paced fusion",
}
_METHODS = ("rpeak", "the paper's steps alone", "one group")
_DAY_RECORD = "208"
_QUICK_RECORDS = 2

Score = dict[str, Any]


def run(options: BenchOptions) -> dict[str, Any]:
    mitdb, svdb = options.database("mitdb"), options.database("svdb")
    scores = _score_records(mitdb, options.quick)
    sets = {"mitdb": list(scores.values())}
    if (mitdb / "TEST").is_file():
        held_out = (mitdb / "TEST").read_text().split()
        sets["mitdb TEST"] = [scores[name] for name in held_out if name in scores]
    sets["svdb"] = list(_score_records(svdb, options.quick).values())
    quality = [
        {"records": name, "method": method, **pool([record[method] for record in records])}
        for name, records in sets.items()
        for method in _METHODS
        if records
    ]
    n_beats = 2000 if options.quick else 100_000
    return {"quality": quality, "cost": measure_cost(mitdb / f"{_DAY_RECORD}.hea", n_beats)}


def render(result: dict[str, Any]) -> str:
    columns = {
        "records": "Records",
        "method": "Method",
        "purity": "Purity %",
        "ventricular_f1": "Ventricular F1",
        "median_groups": "Groups, median",
        "most_groups": "Groups, most",
        "unsorted": "Unsorted %",
        "most_unsorted": "Unsorted %, most",
    }
    quality = [[row[key] for key in columns] for row in result["quality"]]
    cost = result["cost"]
    costs = [
        ("The whole command, s", cost["command_s"]),
        ("Its peak memory, MB", cost["peak_mb"]),
        ("Grouping alone, CPU s", cost["grouping_s"]),
        ("  times that of a tenth of the beats", cost["tenfold_ratio"]),
        ("  times that of only reading and filtering", cost["filtering_ratio"]),
        *((f"Edit and fetch the new view: {name}, s", s) for name, s in cost["edits_s"].items()),
    ]
    return "\n\n".join(
        [
            "Beat shapes at the annotated positions. Each group takes its most common true class.",
            format_table(list(columns.values()), quality),
            format_table((f"{cost['beats']:,} beats of 2 leads", ""), costs),
        ]
    )


def score(groups: Indices, symbols: list[str]) -> Score:
    """Count one record's beats by their true class and their group's. Unsorted is one group."""
    classes = np.array([CLASSES.get(symbol, "other") for symbol in symbols])
    confusion: Counter[tuple[str, str]] = Counter()
    for group in np.unique(groups):
        counts = Counter(classes[groups == group].tolist())
        [(commonest, _)] = counts.most_common(1)
        confusion.update({(true, commonest): count for true, count in counts.items()})
    n_groups = len(np.setdiff1d(groups, UNSORTED))
    return {"confusion": confusion, "groups": n_groups, "unsorted": int(np.sum(groups == UNSORTED))}


def pool(scores: list[Score]) -> dict[str, Any]:
    confusion: Counter[Any] = sum((each["confusion"] for each in scores), Counter())
    right = sum(count for (true, given), count in confusion.items() if true == given)
    true_or_given_v = sum(count * pair.count("V") for pair, count in confusion.items())
    return {
        "beats": confusion.total(),
        "purity": 100 * right / confusion.total(),
        "ventricular_f1": 200 * confusion["V", "V"] / true_or_given_v if true_or_given_v else None,
        "median_groups": float(np.median([each["groups"] for each in scores])),
        "most_groups": max(each["groups"] for each in scores),
        "unsorted": 100 * sum(each["unsorted"] for each in scores) / confusion.total(),
        "most_unsorted": max(100 * each["unsorted"] / each["confusion"].total() for each in scores),
    }


def _score_records(folder: Path, quick: bool) -> dict[str, dict[str, Score]]:
    headers = list(find_records(folder).values())[: _QUICK_RECORDS if quick else None]
    return {header.stem: _score_record(header) for header in progress(headers, desc=folder.name)}


def _score_record(header: Path) -> dict[str, Score]:
    source, reference = open_recording(header), read_reference(header)
    analysis = analyse(source.blocks(), source.fs, len(source.leads), reference.beats, Settings())
    groupings = (
        find_groups(analysis, refine=True),
        find_groups(analysis, refine=False),
        np.zeros_like(reference.beats),
    )
    return {
        method: score(groups, reference.symbols)
        for method, groups in zip(_METHODS, groupings, strict=True)
    }
