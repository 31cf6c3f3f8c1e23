"""Run the checks on a detector and report what they found."""

import traceback
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

from detectors.base import Detector
from detectors.errors import InputError
from detectors.registry import detector_class
from detectors.settings import build_settings
from rpeak.conformance import rules, signals
from rpeak.conformance.trial import FS, Check, Trial, Violation
from streamer.text import printable

CHECKS = [*rules.CHECKS, *signals.CHECKS]


@dataclass(frozen=True)
class Result:
    """One check on one number of leads."""

    check: str
    n_leads: int
    problem: str | None
    """What went wrong, or None for a pass."""


@dataclass(frozen=True)
class Report:
    """What `check_detector` found. It is true if every check passed, and prints as a list."""

    detector: str
    results: list[Result]

    @property
    def failures(self) -> list[Result]:
        return [result for result in self.results if result.problem]

    @property
    def passed(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        checks = [list(group) for _, group in groupby(self.results, lambda result: result.check)]
        n_failed = len({result.check for result in self.failures})
        verdict = f"fails {n_failed} of" if n_failed else "passes all"
        summary = f"{self.detector} {verdict} {len(checks)} checks, on simulated signals"
        return "\n".join([*(line for results in checks for line in _lines(results)), "", summary])


def check_detector(detector: str | type[Detector], /, **settings: Any) -> Report:
    """Check a detector, given by name or as a class, on simulated signals of 1, 2 and 12 leads."""
    kind = detector_class(detector) if isinstance(detector, str) else detector
    if not (isinstance(kind, type) and issubclass(kind, Detector)):
        raise InputError(f"cannot check {detector!r}; give a name or a subclass of rpeak.Detector")
    build_settings(kind.Settings, settings)
    results = [result for check in CHECKS for result in run_check(check, kind, **settings)]
    return Report(detector if isinstance(detector, str) else kind.__name__, results)


def run_check(check: Check, kind: type[Detector], /, **settings: Any) -> list[Result]:
    create = partial(kind, **settings)
    return [Result(check.name, n, _problem(check, create, n)) for n in check.lead_counts]


def _problem(check: Check, create: partial[Detector], n_leads: int) -> str | None:
    try:
        check.test(Trial(create, n_leads, create(FS, n_leads).calibration_s))
    except Violation as violation:
        return str(violation)
    except Exception as error:  # A plug-in can raise anything; the other checks still count.
        return printable(f"raised {type(error).__name__} at {_place(error, create.func)}: {error}")
    return None


def _place(error: Exception, kind: Any) -> str:
    """The last line of the detector's own module on the way to the error, or else the very last."""
    steps = list(traceback.walk_tb(error.__traceback__))
    own = [step for step in steps if step[0].f_globals.get("__name__") == kind.__module__]
    frame, line = (own or steps)[-1]
    return f"{Path(frame.f_code.co_filename).name}:{line}"


def _lines(results: list[Result]) -> list[str]:
    problems = [
        f"        {result.n_leads} lead{'s' * (result.n_leads > 1)}: {result.problem}"
        for result in results
        if result.problem
    ]
    return [f"{'FAIL' if problems else 'ok':<6}{results[0].check}", *problems]
