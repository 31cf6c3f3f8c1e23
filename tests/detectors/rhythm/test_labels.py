import numpy as np
import pytest

from detectors.base import Peak
from rpeak.evaluation.labels import pool_labels
from rpeak.evaluation.records import score_beats_and_labels
from tests.detectors.rhythm.hearts import FS, followed, found, heart, labels

LEARNING = 10


def assert_right(given, symbols):
    truth = "".join(symbols).replace("A", "S")
    assert len(given) == len(truth) and {"N", "V"} <= set(truth)
    pairs = list(zip(given, truth, strict=True))[LEARNING:]
    for label in set(truth[LEARNING:]):
        assert np.mean([answer == label for answer, true in pairs if true == label]) >= 0.9


@pytest.mark.parametrize(("fs", "leads"), [(128, (1, 6)), (250, (1,)), (1000, range(12))])
def test_early_and_ventricular_beats_are_told_from_normal_ones(fs, leads):
    signal, peaks, symbols = heart(90, fs, leads, ectopic_fraction=0.2)
    assert_right(labels(found(signal, peaks, fs)), symbols)


@pytest.mark.parametrize("detector", ["net", "ica"])
def test_labels_work_behind_any_detector(detector):
    signal, _, symbols = heart(60, leads=(1, 6), ectopic_fraction=0.2)
    assert_right(labels(followed(detector, signal)), symbols)


def test_peaks_that_hop_between_r_and_s_change_nothing():
    signal, peaks, symbols = heart(90, ectopic_fraction=0.2)
    hops = np.random.default_rng(0).choice([0, 6], len(peaks)).tolist()
    hopping = [Peak(p.sample + hop, p.decided + hop) for p, hop in zip(peaks, hops, strict=True)]
    assert_right(labels(found(signal, hopping)), symbols)


def test_a_heart_whose_every_beat_is_wide_has_no_ventricular_ones():
    signal, peaks, _ = heart(30, 2 * FS, heart_rate_bpm=130)
    assert set(labels(found(signal, peaks))[LEARNING:]) == {"N"}


def test_atrial_fibrillation_has_few_premature_beats(data):
    headers = sorted((data / "cpsc2021").glob("data_84_*.hea"))
    scores = (score_beats_and_labels(header, {"net": {}})["net"][1] for header in headers)
    assert pool_labels(scores).summary()["N"]["se"] > 97
