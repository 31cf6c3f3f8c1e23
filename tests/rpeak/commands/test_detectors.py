import argparse
import json

import pytest

from detectors.base import Detector
from detectors.registry import BUILT_IN
from rpeak import InputError
from rpeak.commands import detectors
from rpeak.conformance import suite
from tests.plug_ins import SPIKE, declare_plug_ins


class Unfinished(Detector):
    """Has no `detect`, so it cannot be made."""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    plug_ins = {"gone": "no_such_module:Thing", "half": f"{__name__}:Unfinished", "spike": SPIKE}
    monkeypatch.syspath_prepend(declare_plug_ins(tmp_path, **plug_ins))

    def run_here(*args):
        parser = argparse.ArgumentParser()
        detectors.add_arguments(parser)
        return detectors.run(parser.parse_args(args)), capsys.readouterr().out

    return run_here


def test_the_list_describes_each_detector_despite_broken_plug_ins(run):
    status, output = run("--json")
    entries = {entry["name"]: entry for entry in json.loads(output)}
    assert status == 0
    assert [name for name in entries if "error" in entries[name]] == ["gone", "half"]
    assert entries["ica"]["calibration_s"] == 10
    for name in BUILT_IN:
        assert entries[name]["suits"]
        assert all(setting["help"] for setting in entries[name]["settings"])


def test_the_list_as_text(run):
    output = run()[1]
    assert "gone: unusable: cannot load" in output
    assert "spike: showing how a plug-in is written\n  calibration: 2 s\n" in output
    assert ["threshold", "0.25"] in [line.split()[:2] for line in output.splitlines()]


def test_a_check_ends_with_status_1_if_the_detector_fails(run, monkeypatch):
    monkeypatch.setattr(suite, "CHECKS", [each for each in suite.CHECKS if each.name == "volts"])
    status, output = run("--check", "spike")
    assert (status, output.splitlines()[0]) == (0, "ok    volts")
    status, output = run("--check", "spike", "--set", "threshold=2", "--json")
    report = json.loads(output)
    assert (status, report["passed"]) == (1, False)
    assert "missed beats" in report["results"][0]["problem"]


def test_a_setting_without_a_check_is_refused(run):
    with pytest.raises(InputError, match="add --check"):
        run("--set", "threshold=2")
