"""Refined marks, the RR error, and the suites that use them."""

import json

import numpy as np
import pytest

from replay.simulator import simulate
from rpeak.bench.detection import timing
from rpeak.bench.detection.timing_marks import Marks, refine_marks, rr_error_ms
from rpeak.bench.offline import speed_lead_off
from rpeak.bench.options import BenchOptions
from rpeak.evaluation.annotations import Reference


def test_jittery_marks_are_refined_to_the_true_times_and_ventricular_ones_left():
    ecg = simulate(40, 360, ectopic_fraction=0.15)
    rough = ecg.beats + np.random.default_rng(0).integers(-3, 4, len(ecg.beats))
    marks = refine_marks(ecg.signal[:, 1], 360, Reference(rough, ecg.symbols))
    assert marks.is_refined.tolist() == [symbol == "N" for symbol in ecg.symbols]
    assert np.array_equal(marks.positions[~marks.is_refined], rough[~marks.is_refined])
    assert rr_error_ms(marks, ecg.positions, 360) < 0.15 < 5 < rr_error_ms(marks, rough, 360)


def test_only_intervals_between_refined_beats_that_were_found_count():
    marks = Marks(np.arange(6) * 1000.0, np.array([True, True, True, False, True, True]))
    assert rr_error_ms(marks, [0, 1003, 1999, 3050, 4000], 1000) == pytest.approx(12.5**0.5)
    assert rr_error_ms(marks, [], 1000) is None


def test_the_suite_sets_a_detector_beside_sleepecg(data):
    pytest.importorskip("sleepecg")
    result = json.loads(json.dumps(timing.run(BenchOptions(data, True, ["shannon"]))))
    assert len(result["sets"]) == 5 and "PTB at 130 Hz" in timing.render(result)
    ours, peer = result["sets"]["simulated_130"]["rows"]
    assert ours["median_ms"] < 0.5 and peer["median_ms"] > 2


def test_lead_off_is_given_as_a_ratio_for_each_kind():
    [row] = speed_lead_off.measure(BenchOptions(quick=True, detectors=["shannon"]))
    assert {"flat", "rail", "NaN", "noise", "hum"} <= set(row["ratio_to_ecg"])
    assert min(row["ratio_to_ecg"].values()) > 0 and "shannon" in speed_lead_off.render([row])
