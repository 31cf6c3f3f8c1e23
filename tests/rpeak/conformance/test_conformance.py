import subprocess
import sys
import threading
from dataclasses import make_dataclass

import pytest

import rpeak
from detectors.registry import BUILT_IN
from examples.plugin.rpeak_spike import SpikeDetector
from rpeak.conformance import suite, watchdog
from rpeak.conformance.suite import CHECKS, Report, Result, run_check
from tests.rpeak.conformance.broken_detectors import FAULTS, LoopsOnSpikes, reporting


class Crashes(rpeak.Detector):
    def detect(self, samples):
        raise RuntimeError("out of\norder")


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_detector_conforms(name):
    report = rpeak.check_detector(name)
    assert report.passed, str(report)
    assert name == "net" or "warn" not in str(report), str(report)


def test_the_example_plug_in_conforms():
    report = rpeak.check_detector(SpikeDetector)
    assert report.passed, str(report)
    assert {result.n_leads for result in report.results} == {1, 2, 12}


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.name)
def test_each_check_catches_its_fault(check, monkeypatch):
    if check.name == "advances":
        monkeypatch.setattr(watchdog, "STALL_S", 0.3)
    for broken in FAULTS[check.name]:
        [result] = run_check(check._replace(lead_counts=check.lead_counts[:1]), broken)
        complaint = result.warning if check.is_advice else result.problem
        assert complaint and bool(result.problem) != check.is_advice, broken
        # A fault is caught for what it is, not because the broken detector happened to crash.
        assert complaint.startswith("raised") == (check.name in ("empty chunks", "integer input"))


def test_a_detector_that_raises_gets_a_whole_report():
    report = rpeak.check_detector(Crashes)
    assert not report
    assert {result.check for result in report.results} == {check.name for check in CHECKS}
    assert report.failures[0].problem.startswith("raised RuntimeError at test_conformance.py:")
    assert report.failures[0].problem.endswith("out of\\norder")


def only(monkeypatch, *names):
    monkeypatch.setattr(suite, "CHECKS", [check for check in CHECKS if check.name in names])


def test_a_detector_that_hangs_is_stopped_and_shown_where(monkeypatch):
    monkeypatch.setattr(watchdog, "STALL_S", 0.3)
    only(monkeypatch, "advances", "volts")
    threads = set(threading.enumerate())
    [result] = rpeak.check_detector(LoopsOnSpikes).results
    assert result.problem.startswith("did not advance: it hangs at broken_detectors.py:")
    for thread in set(threading.enumerate()) - threads:
        thread.join(30)
        assert not thread.is_alive()


def test_one_that_keeps_the_interpreters_lock_ends_the_process_with_a_traceback():
    script = (
        "import rpeak, rpeak.conformance.watchdog as watchdog; watchdog.LAST_RESORT_S = 1;"
        "rpeak.check_detector('tests.rpeak.conformance.broken_detectors:HoldsTheLockForEver')"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert ended.returncode == 1 and b"broken_detectors.py" in ended.stderr


def test_a_look_alike_of_peak_with_no_position_conforms(monkeypatch):
    only(monkeypatch, "position", "ordered", "streams share no state")
    beat = make_dataclass("Beat", ["sample", "decided", "confidence", "late"])
    kind = reporting(lambda _, peak: [beat(peak.sample, peak.decided, None, peak.late)])
    report = rpeak.check_detector(kind)
    assert report.passed, str(report)


def test_the_report_reads_as_a_list():
    results = [Result("volts", 1, None), Result("hum", 1, None), Result("hum", 12, "2 false beats")]
    results.append(Result("rail", 1, None, "1 missed beat"))
    assert str(Report("mine", results)).splitlines() == [
        "ok    volts",
        "FAIL  hum",
        "        12 leads: 2 false beats",
        "warn  rail",
        "        1 lead: 1 missed beat",
        "",
        "mine fails 1 of 3 checks, on simulated signals",
    ]


@pytest.mark.parametrize(
    ("detector", "settings"), [("nothing", {}), (int, {}), (SpikeDetector, {"colour": 1})]
)
def test_the_callers_mistake_is_not_reported_as_the_detectors(detector, settings):
    with pytest.raises(rpeak.InputError):
        rpeak.check_detector(detector, **settings)
