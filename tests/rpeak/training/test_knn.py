import numpy as np
import pytest
from sklearn.neighbors import KNeighborsClassifier

import rpeak
from detectors.knn.neighbours import Neighbours
from replay.simulator import simulate
from rpeak.training.records import training_paths
from tests.processes import assert_refused, run_rpeak
from tests.records import write_simulated_record


def test_a_model_from_own_records_finds_another_patients_beats(tmp_path):
    for seed in range(3):
        write_simulated_record(tmp_path, f"r{seed}", seed=seed)
    write_simulated_record(tmp_path, "unmarked")
    (tmp_path / "unmarked.atr").write_bytes(b"")
    result = run_rpeak("train", "knn", tmp_path, "--out", tmp_path / "own.npz")
    assert result.returncode == 0, result.stderr
    assert "5 folds by record" in result.stdout and "from 3 records" in result.stdout
    ecg = simulate(20, 360, seed=9, ectopic_fraction=0)
    found = rpeak.detect(ecg.signal[:, 1], 360, "knn", model=str(tmp_path / "own.npz"))
    np.testing.assert_allclose(found, ecg.beats, atol=5)


def test_one_record_is_too_few(tmp_path):
    write_simulated_record(tmp_path, "only")
    result = run_rpeak("train", "knn", tmp_path, "--out", tmp_path / "own.npz")
    assert result.returncode == 2 and "at least two" in result.stderr
    assert_refused(run_rpeak("train", "knn", tmp_path / "nowhere"), "no folder")


def test_nothing_kept_for_reporting_is_trained_on(data):
    names = {f"{path.parent.name}/{path.stem}" for path in training_paths(data)}
    listed = {f"mitdb/{name}" for name in (data / "mitdb/TRAIN").read_text().split()}
    for_training = ("svdb/", "ludb/", "vfdb/", "cpsc2021/", "mri/")
    assert {name for name in names if not name.startswith(for_training)} == listed


@pytest.mark.parametrize(("k", "weights", "p"), [(3, "uniform", 1), (9, "distance", 2)])
def test_the_vote_is_scikit_learns(k, weights, p):
    rng = np.random.default_rng(0)
    features, is_qrs, asked = rng.random((200, 12)), rng.random(200) > 0.5, rng.random((20, 12))
    theirs = KNeighborsClassifier(k, weights=weights, p=p).fit(features, is_qrs)
    ours = Neighbours(features, is_qrs, k, weights, p)
    np.testing.assert_allclose([ours.vote(row) for row in asked], theirs.predict_proba(asked)[:, 1])


def test_a_vote_works_in_a_process_that_flushes_denormal_numbers():
    torch = pytest.importorskip("torch", reason="needs the train extra")
    features = np.random.default_rng(0).normal(-0.5, 1, (200, 12)).clip(0)
    torch.set_flush_denormal(True)
    try:
        assert Neighbours(features, np.arange(200) == 7, 3, "distance", 1).vote(features[7]) > 0.99
    finally:
        torch.set_flush_denormal(False)
