import numpy as np

from rpeak.evaluation.annotations import Reference
from rpeak.evaluation.labels import pool_labels, score_labels


def counts(score):
    return {label: (each["tp"], each["fp"], each["fn"]) for label, each in score.summary().items()}


def test_wrong_missed_and_false_beats_all_count_and_other_symbols_do_not():
    reference = Reference(np.arange(1, 9) * 100, list("LAVEF/NV"))
    samples = [100, 200, 300, 400, 500, 600, 650, 700]
    score = score_labels(reference, samples, list("NSVNVSVQ"), fs=100, n_samples=1000)
    assert counts(score) == {"N": (1, 1, 1), "S": (1, 0, 0), "V": (1, 1, 2)}
    assert score.summary()["V"]["f1"] == 40
    assert counts(pool_labels([score, score]))["V"] == (2, 2, 4)


def test_the_learning_period_and_flutter_are_left_out():
    reference = Reference(np.array([100, 40_000, 50_000]), list("VVV"), [(45_000, 55_000)])
    score = score_labels(reference, [100, 40_000, 52_000], list("NVV"), fs=100, n_samples=70_000)
    assert counts(score) == {"N": (0, 0, 0), "S": (0, 0, 0), "V": (1, 0, 0)}
    assert score.summary()["S"]["se"] is None


def test_no_detections_miss_every_beat():
    score = score_labels(Reference(np.array([100]), ["A"]), [], [], fs=100, n_samples=1000)
    assert counts(score)["S"] == (0, 0, 1)
