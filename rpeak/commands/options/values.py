"""Command-line options that several commands share."""

import argparse
import dataclasses
import math
from collections.abc import Callable
from typing import Any

from detectors.errors import InputError
from detectors.registry import detector_class
from detectors.settings import build_settings


def number(kind: type, low: float, high: float = math.inf) -> Callable[[str], Any]:
    """An argparse type: a finite `int` or `float` from `low` to `high`."""

    def parse(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high or value == math.inf:
            what = "a whole number" if kind is int else "a number"
            bounds = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
            raise argparse.ArgumentTypeError(f"{text!r} is not {what} {bounds}")
        return value

    return parse


def name_list(text: str) -> list[str]:
    """An argparse type: names with commas between them, each kept once."""
    names = list(dict.fromkeys(name.strip() for name in text.split(",") if name.strip()))
    if not names:
        raise argparse.ArgumentTypeError("give at least one name")
    return names


def add_detector_options(parser: argparse.ArgumentParser, default: str, many: bool) -> None:
    parser.add_argument(
        "--detector",
        type=name_list if many else lambda name: [name],
        default=default,
        metavar="A,B" if many else "A",
        help=f"a name from 'rpeak detectors', or module:Class (default: {default})",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="settings",
        metavar="[DETECTOR.]NAME=VALUE",
        help="a detector's setting; may be repeated",
    )


def chosen_detectors(args: argparse.Namespace) -> dict[str, dict[str, str]]:
    """Map each detector on the command line to its settings, all of them checked."""
    types = {name: detector_class(name).Settings for name in args.detector}
    chosen: dict[str, dict[str, str]] = {name: {} for name in types}
    for assignment in args.settings:
        key, equals, value = assignment.partition("=")
        owner, _, key = key.strip().rpartition(".")
        if not equals:
            raise InputError(f"--set {assignment!r} has no value; write NAME=VALUE")
        if owner and owner not in types:
            raise InputError(f"--set names the detector {owner!r}; add it to --detector")
        takers = [
            name for name in types if key in {f.name for f in dataclasses.fields(types[name])}
        ]
        # Where no detector has the setting, the check below says which ones there are.
        for name in [owner] if owner else takers or types:
            chosen[name][key] = value
    for name, settings in chosen.items():
        build_settings(types[name], settings)
    return chosen
