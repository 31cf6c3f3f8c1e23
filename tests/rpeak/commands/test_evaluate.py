import argparse
import json
import shutil

import pytest
import wfdb

from rpeak import InputError
from rpeak.commands import evaluate
from tests.plug_ins import SPIKE
from tests.processes import assert_refused, run_rpeak
from tests.records import write_simulated_record


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two records. The second's annotations lack a beat, and `.none` marks no beat at all."""
    folder = tmp_path_factory.mktemp("records")
    write_simulated_record(folder, "a")
    beats = write_simulated_record(folder, "b", fs=360, seed=1).beats
    wfdb.wrann("b", "atr", beats[1:], ["N"] * (len(beats) - 1), write_dir=str(folder))
    wfdb.wrann("b", "none", beats[:1], ["+"], write_dir=str(folder))
    return folder


@pytest.fixture
def run(capsys):
    def run_here(*args):
        parser = argparse.ArgumentParser()
        evaluate.add_arguments(parser)
        status = evaluate.run(parser.parse_args(["--detector", SPIKE, *map(str, args)]))
        return status, capsys.readouterr().out

    return run_here


def test_each_detector_is_scored_per_record_and_pooled(run, folder):
    status, output = run(folder, "--json", "--detector", f"{SPIKE},shannon")
    document = json.loads(output)
    assert (status, list(document["detectors"]), document["failed"]) == (0, [SPIKE, "shannon"], {})
    for result in document["detectors"].values():
        a, b, pooled = *result["records"].values(), result["pooled"]
        assert (a["f1"], b["fp"], b["fn"]) == (100, 1, 0)
        assert pooled["ppv"] == 100 * (a["tp"] + b["tp"]) / (a["tp"] + b["tp"] + 1)
        assert pooled["error_median_ms"] < 10 < pooled["delay_median_ms"] < 500


def test_the_table_has_a_row_for_each_chosen_record_and_the_pool(run, folder):
    title, header, record, pooled = run(folder, "--records", "b")[1].splitlines()[:4]
    assert (title, header.split()[:4]) == (SPIKE, ["record", "TP", "FP", "FN"])
    assert record.split()[1:] == pooled.split()[1:]
    assert (record.split()[0], record.split()[2:5]) == ("b", ["1", "0", "100.00"])


def test_settings_reach_the_detector(run, folder):
    result = json.loads(run(folder / "a", "--json", "--set", "threshold=2")[1])["detectors"][SPIKE]
    assert (result["settings"], result["pooled"]["tp"]) == ({"threshold": "2"}, 0)


def test_one_cause_of_failure_for_every_record_is_said_once(run, folder):
    with pytest.raises(InputError, match=r"all 2 records failed: .*v9"):
        run(folder, "--leads", "v9")


def test_annotations_without_beats_give_no_score(run, folder, caplog):
    assert run(folder, "--annotator", "none") == (2, "")
    assert "mark no beats" in caplog.text


def test_two_jobs_give_the_serial_results_and_report_a_damaged_record(run, folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    write_simulated_record(tmp_path, "a2")
    (tmp_path / "a2.dat").write_bytes(bytes(100))
    result = run_rpeak("evaluate", tmp_path, "--detector", SPIKE, "--json", "--jobs", 2)
    assert (result.returncode, result.stdout) == run(tmp_path, "--json")
    document = json.loads(result.stdout)
    assert (result.returncode, list(document["failed"])) == (2, ["a2"])
    assert list(document["detectors"][SPIKE]["records"]) == ["a", "b"]
    assert "record a2 failed" in result.stderr and "Traceback" not in result.stderr


def test_a_mistake_is_one_line(folder):
    assert_refused(run_rpeak("evaluate", folder, "--detector", "nothing"), "unknown detector")


def test_labels_are_scored_too(run, tmp_path):
    symbols = write_simulated_record(tmp_path, "c", 60, ectopic_fraction=0.2).symbols
    output = run(tmp_path, "--json", "--detector", "shannon")[1]
    ventricular = json.loads(output)["detectors"]["shannon"]["pooled"]["labels"]["V"]
    assert ventricular["tp"] + ventricular["fn"] == symbols.count("V") and ventricular["f1"] > 85
    assert "V F1" in run(tmp_path)[1]
