"""`rpeak detect`: find the beats in recordings, and write them for other tools."""

import argparse
import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from detectors.errors import InputError
from replay.readers import list_ecgs, open_recording
from rpeak.api import DEFAULT_DETECTOR
from rpeak.cluster.batch import run_batch
from rpeak.commands.options.batch import add_batch_options
from rpeak.commands.options.reading import add_reading_options, reading_options
from rpeak.commands.options.values import add_detector_options, chosen_detectors
from rpeak.output import atomic_path, with_progress
from rpeak.results.beats import Beats, find_beats
from rpeak.results.naming import check_outputs, distinct_names
from rpeak.results.text import write_csv, write_json
from rpeak.results.wfdb_annotations import write_annotations
from streamer.text import printable

ALL_ECGS = "all"
_ENDINGS = {"csv": ".csv", "json": ".json", "wfdb": ".rpeak"}
_FORMATS = {".csv": "csv", ".txt": "csv", ".json": "json"}
_WFDB_ENDINGS = (".rpeak", ".qrs", ".atr", ".ann")
_PLOT_ENDINGS = (".png", ".svg", ".pdf")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Task:
    """One recording, and the files of its own that are to be written."""

    path: Path
    ecg: str | None
    out: Path | None = None
    plot: Path | None = None

    @property
    def title(self) -> str:
        return str(self.path) if self.ecg is None else f"{self.path}: {self.ecg}"

    @property
    def name(self) -> str:
        return self.path.absolute().stem if self.ecg is None else self.ecg.replace("/", "-")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="recordings")
    add_detector_options(parser, default=DEFAULT_DETECTOR, many=False)
    parser.add_argument(
        "--out",
        metavar="PATH",
        help="a .csv, .json or .rpeak (WFDB) file; or a folder, for a file per recording",
    )
    parser.add_argument("--format", choices=_ENDINGS, help="(default: by --out's ending, or csv)")
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE.png",
        help="draw the signal, its beats and the heart rate; several get FILE-NAME.png",
    )
    add_reading_options(parser)
    parser.add_argument(
        "--list", action="store_true", help=f"list what --ecg can take, besides '{ALL_ECGS}'"
    )
    add_batch_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.list:
        return _list(args.files)
    [(detector, settings)] = chosen_detectors(args).items()
    tasks = [_Task(path, ecg) for path in args.files for ecg in _ecgs(path, args.ecg)]
    is_many = len(args.files) > 1 or args.ecg == ALL_ECGS
    folder = _out_folder(args.out, is_many)
    shared_out = Path(args.out) if args.out and not folder else None
    kind = _format(args.format, shared_out, is_many and not folder, bool(args.out))
    tasks = _with_outputs(tasks, folder, _ENDINGS[kind], args.plot, is_many)
    outputs = [shared_out, *(path for task in tasks for path in (task.out, task.plot))]
    check_outputs([path for path in outputs if path], args.files)

    work = partial(_detect, reading_options(args), detector, settings, not is_many)
    write = partial(_write, kind, detector, settings)
    results, n_failed = [], 0
    for outcome in run_batch(work, tasks, jobs=args.jobs, ray=args.ray):
        if outcome.error:
            n_failed += 1
            cause = outcome.error.removeprefix(f"{outcome.item.path}: ")
            log.error("rpeak: %s: %s", printable(str(outcome.item.path)), cause)
            continue
        description, beats = outcome.result
        log.info("%s; %d beats", description, len(beats.samples))
        if outcome.item.out:
            write(outcome.item.out, [beats], False)
        else:
            results.append(beats)
    if results:
        write(shared_out, results, is_many)
    if n_failed and is_many:
        log.error("rpeak: %d of %d recordings failed", n_failed, len(tasks))
    return 2 if n_failed else 0


def _detect(
    reading: dict[str, Any], detector: str, settings: dict[str, Any], is_alone: bool, task: _Task
) -> tuple[str, Beats]:
    options: dict[str, Any] = reading | {"ecg": task.ecg}
    source = open_recording(task.path, **options)
    source = with_progress(source) if is_alone else source
    beats = find_beats(task.title, source, detector, settings)
    if task.plot:
        from rpeak.results.plot import plot_beats

        plot_beats(task.plot, source, beats)
    return source.description, beats


def _list(paths: Sequence[Path]) -> int:
    for path in paths:
        names = list_ecgs(path)
        if not names:
            log.info("%s holds one recording, and needs no --ecg", printable(str(path)))
        for index, name in enumerate(names):
            print(printable(f"{index}  {name}" + f"  {path}" * (len(paths) > 1)))
    return 0


def _ecgs(path: Path, wanted: str | None) -> Sequence[str | None]:
    if wanted != ALL_ECGS:
        return [wanted]
    with suppress(InputError):  # Opening it will report the same, without stopping the others.
        return list_ecgs(path) or [None]
    return [None]


def _out_folder(out: str | None, is_many: bool) -> Path | None:
    if not out or not (
        Path(out).is_dir() or out.endswith("/") or (is_many and not Path(out).suffix)
    ):
        return None
    Path(out).mkdir(exist_ok=True)
    return Path(out)


def _format(chosen: str | None, out: Path | None, is_shared: bool, has_out: bool) -> str:
    ending = out.suffix.lower() if out else ".csv"
    kind = chosen or ("wfdb" if ending in _WFDB_ENDINGS else _FORMATS.get(ending))
    if kind is None:
        raise InputError(
            f"cannot tell a format from {out}; end it in .csv, .json or .rpeak, or give --format"
        )
    if kind == "wfdb" and (is_shared or not has_out):
        raise InputError("WFDB annotations need a file for each recording; give --out a folder")
    return kind


def _with_outputs(
    tasks: Sequence[_Task], folder: Path | None, ending: str, plot: Path | None, is_many: bool
) -> list[_Task]:
    if plot and plot.suffix.lower() not in _PLOT_ENDINGS:
        raise InputError(f"cannot draw {plot}; end its name in {', '.join(_PLOT_ENDINGS)}")
    return [
        replace(
            task,
            out=folder / f"{name}{ending}" if folder else None,
            plot=plot.with_stem(f"{plot.stem}-{name}") if plot and is_many else plot,
        )
        for task, name in zip(tasks, distinct_names([task.name for task in tasks]), strict=True)
    ]


def _write(
    kind: str,
    detector: str,
    settings: dict[str, Any],
    out: Path | None,
    results: Sequence[Beats],
    with_titles: bool,
) -> None:
    if kind == "wfdb" and out:
        write_annotations(out, results[0].samples, results[0].fs)
        return
    with _text_file(out) as file:
        if kind == "json":
            write_json(file, results, detector, settings)
        else:
            write_csv(file, results, with_titles)


@contextmanager
def _text_file(path: Path | None) -> Iterator[TextIO]:
    if path is None:
        yield sys.stdout
        return
    with (
        atomic_path(path) as draft,
        draft.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        yield file
