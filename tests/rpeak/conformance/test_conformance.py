import pytest

import rpeak
from detectors.registry import BUILT_IN
from examples.plugin.rpeak_spike import SpikeDetector
from rpeak.conformance.suite import CHECKS, Report, Result, run_check
from tests.rpeak.conformance.broken_detectors import FAULTS


class Crashes(rpeak.Detector):
    def detect(self, samples):
        raise RuntimeError("out of\norder")


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_detector_conforms(name):
    report = rpeak.check_detector(name)
    assert report.passed, str(report)


def test_the_example_plug_in_conforms():
    report = rpeak.check_detector(SpikeDetector)
    assert report.passed, str(report)
    assert {result.n_leads for result in report.results} == {1, 2, 12}


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.name)
def test_each_check_catches_its_fault(check):
    for broken in FAULTS[check.name]:
        [result] = run_check(check._replace(lead_counts=check.lead_counts[:1]), broken)
        assert result.problem, broken
        # A fault is caught for what it is, not because the broken detector happened to crash.
        assert result.problem.startswith("raised") == (
            check.name in ("empty chunks", "integer input")
        )


def test_a_detector_that_raises_gets_a_whole_report():
    report = rpeak.check_detector(Crashes)
    assert not report
    assert {result.check for result in report.results} == {check.name for check in CHECKS}
    assert report.failures[0].problem.startswith("raised RuntimeError at test_conformance.py:")
    assert report.failures[0].problem.endswith("out of\\norder")


def test_the_report_reads_as_a_list():
    results = [Result("volts", 1, None), Result("hum", 1, None), Result("hum", 12, "2 false beats")]
    assert str(Report("mine", results)).splitlines() == [
        "ok    volts",
        "FAIL  hum",
        "        12 leads: 2 false beats",
        "",
        "mine fails 1 of 2 checks, on simulated signals",
    ]


@pytest.mark.parametrize(
    ("detector", "settings"), [("nothing", {}), (int, {}), (SpikeDetector, {"colour": 1})]
)
def test_the_callers_mistake_is_not_reported_as_the_detectors(detector, settings):
    with pytest.raises(rpeak.InputError):
        rpeak.check_detector(detector, **settings)
