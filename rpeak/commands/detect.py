"""`rpeak detect`: find the beats in recordings, and write them for other tools."""

import argparse
import logging
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from detectors.rhythm.findings import UNUSABLE
from replay.readers import list_contents
from rpeak.api import DEFAULT_DETECTOR
from rpeak.cluster.batch import Outcome, run_batch
from rpeak.commands.options.batch import add_batch_options
from rpeak.commands.options.reading import add_reading_options, reading_options
from rpeak.commands.options.values import add_detector_options, chosen_detectors
from rpeak.compiling import sharing_compilation
from rpeak.output import format_table
from rpeak.results.formats import ENDINGS, Writer, choose_format
from rpeak.results.naming import check_outputs
from rpeak.results.summary import Summary, summarise, write_summaries
from rpeak.results.tasks import ALL_ECGS, perform, plan, recordings, with_outputs
from streamer.text import printable

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="recordings, or folders of them"
    )
    add_detector_options(parser, default=DEFAULT_DETECTOR, many=False)
    parser.add_argument(
        "--out",
        metavar="PATH",
        help="a file: .csv, .json, .rpeak (WFDB), .tsv (BIDS), .fif (MNE) or .vmrk (BrainVision); "
        "or a folder, for a file per recording",
    )
    parser.add_argument("--format", choices=ENDINGS, help="(default: by --out's ending, or csv)")
    parser.add_argument(
        "--summary",
        type=Path,
        metavar="FILE",
        help="a .csv or .tsv table with a row for each recording: beats, rate, quality and "
        "variability (default for a batch: summary.tsv at --out)",
    )
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE.png",
        help="draw the signal, its beats and the heart rate; several get FILE-NAME.png",
    )
    add_reading_options(parser)
    parser.add_argument(
        "--list",
        action="store_true",
        help=f"list what --ecg can take, besides '{ALL_ECGS}', or else what --leads can",
    )
    add_batch_options(parser)


@sharing_compilation()
def run(args: argparse.Namespace) -> int:
    paths = list(recordings(args.files))
    if args.list:
        return _list(paths, None if args.ecg == ALL_ECGS else args.ecg)
    [(detector, settings)] = chosen_detectors(args).items()
    is_many = len(args.files) > 1 or paths != args.files or args.ecg == ALL_ECGS
    folder = _out_folder(args.out, is_many)
    shared_out = Path(args.out) if args.out and not folder else None
    kind = choose_format(args.format, shared_out, bool(folder), is_many)
    writer = Writer(kind, detector, settings)
    tasks = with_outputs(plan(paths, args.ecg), folder, ENDINGS[kind], args.plot, is_many)
    summary_out = args.summary or (_usual_summary(folder, shared_out) if is_many else None)
    outs = [out for out in (shared_out, *(task.out for task in tasks)) if out]
    others = [path for path in (summary_out, *(task.plot for task in tasks)) if path]
    check_outputs([*(file for out in outs for file in writer.files(out)), *others], paths)

    work = partial(perform, reading_options(args), detector, settings, not is_many)
    together, summaries = [], []
    for outcome in run_batch(work, tasks, jobs=args.jobs, ray=args.ray):
        summaries.append(_report(outcome))
        if outcome.error:
            continue
        task, (_, beats) = outcome.item, outcome.result
        if is_many and not folder:
            together.append(beats)
        else:
            writer.write_one(task.out or shared_out, beats, task.path)
    if together:
        writer.write_many(shared_out, together, with_titles=True)
    if summary_out:
        write_summaries(summary_out, summaries)
        log.info("the summary is in %s", printable(str(summary_out)))
    elif is_many:
        log.info("%s", format_table(Summary._fields, summaries))
    n_failed = sum(summary.beats is None for summary in summaries)
    if n_failed and is_many:
        log.error("rpeak: %d of %d recordings failed", n_failed, len(tasks))
    return 2 if n_failed else 0


def _report(outcome: Outcome) -> Summary:
    path = outcome.item.path
    if outcome.error:
        cause = outcome.error.removeprefix(f"{path}: ")
        log.error("rpeak: %s: %s", printable(str(path)), cause)
        return Summary(outcome.item.title, problem=cause)
    description, beats = outcome.result
    unusable = beats.stretches.share(UNUSABLE)
    log.info("%s; %d beats, %.1f%% unusable", description, len(beats.samples), 100 * unusable)
    if beats.warning:
        log.warning("rpeak: warning: %s", printable(f"{beats.title}: {beats.warning}"))
    return summarise(beats)


def _list(paths: Sequence[Path], ecg: str | None) -> int:
    for path in paths:
        contents = list_contents(path, ecg)
        lists_channels = ecg is not None or not contents.recordings
        for index, name in enumerate(contents.channels if lists_channels else contents.recordings):
            print(printable(f"{index}  {name}" + f"  {path}" * (len(paths) > 1)))
        advice = contents.advice
        if contents.channels and not lists_channels:
            advice = "add --ecg 0 to list its channels"
        log.info("%s", printable(f"{path}: {advice}"))
    return 0


def _out_folder(out: str | None, is_many: bool) -> Path | None:
    if not out or not (
        Path(out).is_dir() or out.endswith(("/", os.sep)) or (is_many and not Path(out).suffix)
    ):
        return None
    Path(out).mkdir(exist_ok=True)
    return Path(out)


def _usual_summary(folder: Path | None, shared_out: Path | None) -> Path | None:
    # No .csv, which a script that reads every table in the folder would take for beats.
    if shared_out:
        return shared_out.with_name(f"{shared_out.stem}-summary.tsv")
    return folder / "summary.tsv" if folder else None
