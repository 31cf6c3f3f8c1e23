"""`rpeak detectors`: list the detectors with their settings, or check one."""

import argparse
import dataclasses
import json
from typing import Any

from detectors.errors import InputError
from detectors.registry import available, detector_class
from rpeak.commands.options.values import chosen_detectors
from rpeak.conformance import check_detector
from rpeak.output import format_table
from streamer.text import printable

_EXAMPLE_FS = 500


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--check",
        type=lambda name: [name],
        dest="detector",
        metavar="NAME",
        help="run the conformance suite on a detector, or on module:Class; exit 1 if it fails",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="settings",
        metavar="NAME=VALUE",
        help="a setting of the detector being checked; may be repeated",
    )
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> int:
    if args.detector:
        [(name, settings)] = chosen_detectors(args).items()
        return _check(name, settings, args.json)
    if args.settings:
        raise InputError("--set applies to the detector being checked; add --check NAME")
    entries = [_describe(name, target) for name, target in available().items()]
    if args.json:
        print(json.dumps(entries, indent=2, default=str))
    else:
        print("\n\n".join(map(_render, entries)))
    return 0


def _check(name: str, settings: dict[str, str], as_json: bool) -> int:
    report = check_detector(name, **settings)
    if as_json:
        print(json.dumps({"passed": report.passed, **dataclasses.asdict(report)}, indent=2))
    else:
        print(report)
    return 0 if report.passed else 1


def _describe(name: str, target: str) -> dict[str, Any]:
    entry = {"name": name, "class": target}
    try:
        detector = detector_class(name)(_EXAMPLE_FS, 1)
        return entry | {
            "suits": str(detector.suits),
            "calibration_s": float(detector.calibration_s),
            "settings": [
                {
                    "name": field.name,
                    "default": getattr(detector.settings, field.name),
                    "help": field.metadata.get("help", ""),
                }
                for field in dataclasses.fields(detector.settings)
            ],
        }
    except InputError as error:
        return entry | {"error": str(error)}
    except Exception as error:  # A broken plug-in must not hide the others.
        return entry | {"error": f"{type(error).__name__}: {error}"}


def _render(entry: dict[str, Any]) -> str:
    if "error" in entry:
        return printable(f"{entry['name']}: unusable: {entry['error']}")
    calibration = f"{entry['calibration_s']:g} s" if entry["calibration_s"] else "none"
    lines = [f"calibration: {calibration}"]
    if entry["settings"]:
        rows = [(each["name"], str(each["default"]), each["help"]) for each in entry["settings"]]
        lines += format_table(["setting", "default", "meaning"], rows).splitlines()
    title = printable(f"{entry['name']}: {entry['suits'] or entry['class']}")
    return "\n  ".join([title, *lines])
