"""`rpeak evaluate`: score beats and their labels against annotations, per record and pooled."""

import argparse
import json
import logging
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from detectors.errors import InputError
from rpeak.api import DEFAULT_DETECTOR
from rpeak.cluster.batch import run_batch
from rpeak.commands.options.batch import add_batch_options
from rpeak.commands.options.values import add_detector_options, chosen_detectors, name_list
from rpeak.evaluation.annotations import USUAL_ANNOTATORS
from rpeak.evaluation.labels import FIGURES, SYMBOLS, LabelScore, pool_labels
from rpeak.evaluation.records import find_records, score_beats_and_labels
from rpeak.evaluation.scoring import HEADINGS, Score, pool
from rpeak.output import format_table
from streamer.text import printable

_LEGEND = (
    "Se, PPV, F1 and DER are in percent. Position error and decision delay are in ms from the\n"
    "reference beat, as median and 95th percentile. A missed or false beat counts against its\n"
    "label too."
)

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="a folder of annotated WFDB records, or one record"
    )
    add_detector_options(parser, default=DEFAULT_DETECTOR, many=True)
    parser.add_argument(
        "--annotator",
        type=lambda ending: ending.removeprefix("."),
        help=f"the annotation files' ending (default: the first of {', '.join(USUAL_ANNOTATORS)})",
    )
    parser.add_argument(
        "--records",
        type=name_list,
        metavar="A,B",
        help="records by name, or a file that lists them, such as TEST (default: all)",
    )
    parser.add_argument(
        "--leads",
        type=name_list,
        metavar="A,B",
        help="the leads to use, by name or by number from 0 (default: all)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    add_batch_options(parser)


def run(args: argparse.Namespace) -> int:
    detectors = chosen_detectors(args)
    records = find_records(args.folder, args.records, args.annotator)
    work = partial(
        score_beats_and_labels, detectors=detectors, annotator=args.annotator, leads=args.leads
    )
    outcomes = run_batch(work, records.values(), jobs=args.jobs, ray=args.ray)
    scores, failed = {}, {}
    for (name, header), outcome in zip(records.items(), outcomes, strict=True):
        if outcome.error:
            failed[name] = outcome.error.removeprefix(f"{header}: ")
        else:
            scores[name] = outcome.result
    if scores:
        results = {name: _results(name, detectors[name], scores) for name in detectors}
        document = {"v": 1, "detectors": results, "failed": failed}
        print(json.dumps(document, indent=2) if args.json else _render(results), flush=True)
    elif len(failed) > 1 and len(causes := set(failed.values())) == 1:
        raise InputError(f"all {len(failed)} records failed: {causes.pop()}")
    for name, error in failed.items():
        _log.error("rpeak: record %s failed: %s", printable(name), error)
    return 2 if failed else 0


def _results(
    detector: str, settings: dict[str, str], scores: dict[str, dict[str, tuple[Score, LabelScore]]]
) -> dict[str, Any]:
    beats, labels = zip(*(each[detector] for each in scores.values()), strict=True)
    return {
        "settings": settings,
        "pooled": _summary(pool(beats), pool_labels(labels)),
        "records": {record: _summary(*each[detector]) for record, each in scores.items()},
    }


def _summary(beats: Score, labels: LabelScore) -> dict[str, Any]:
    return {**beats.summary(), "labels": labels.summary()}


def _render(results: dict[str, dict[str, Any]]) -> str:
    tables = []
    columns = list(product(SYMBOLS, FIGURES))
    headings = [f"{label} {FIGURES[key]}" for label, key in columns]
    for detector, result in results.items():
        summaries = [*result["records"].items(), ("pooled", result["pooled"])]
        rows = [[name, *(summary[key] for key in HEADINGS)] for name, summary in summaries]
        table = format_table(["record", *HEADINGS.values()], rows)
        tables.append(f"{printable(detector)}\n{table}")
        rows = [
            [name, *(summary["labels"][label][key] for label, key in columns)]
            for name, summary in summaries
        ]
        tables.append(format_table(["labels", *headings], rows))
    return "\n\n".join([*tables, _LEGEND])
