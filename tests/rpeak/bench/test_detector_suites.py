"""The accuracy, speed and batch suites, on small simulated databases."""

import json
from importlib.util import find_spec

import pytest
from matplotlib.image import imread

from rpeak import InputError, read
from rpeak.bench.detection import accuracy
from rpeak.bench.detection.peers import PEERS, detect_with_peer
from rpeak.bench.offline import batch, speed
from rpeak.bench.options import BenchOptions
from rpeak.evaluation.annotations import read_reference
from rpeak.evaluation.records import find_records
from rpeak.evaluation.scoring import pool, score
from tests.plug_ins import SPIKE
from tests.records import write_simulated_record

needs_peers = pytest.mark.skipif(
    not (find_spec("sleepecg") and find_spec("neurokit2")), reason="needs the bench extra"
)


@pytest.fixture(scope="module")
def options(tmp_path_factory):
    data = tmp_path_factory.mktemp("data")
    noisy = ["nstdb/118e00", "nstdb/118e06", "nstdb/118e12"]
    for seed, record in enumerate(["mitdb/100", "mitdb/101", "ptbdb/s1", "svdb/800", *noisy]):
        database, name = record.split("/")
        write_simulated_record(data / database, name, seconds=35, seed=seed)
        (data / database / f"{name.replace('118', '119')}.hea").touch()
    (data / "mitdb/TEST").write_text("101\n")
    return BenchOptions(data, quick=True, detectors=[SPIKE])


@needs_peers
def test_accuracy_scores_detectors_and_peers_on_the_same_beats(options, tmp_path, monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 1)
    result = json.loads(json.dumps(accuracy.run(options)))
    rows = result["sets"]["mitdb_test"]["rows"]
    assert [(row["name"], row["leads"]) for row in rows] == [
        (SPIKE, "all"),
        (SPIKE, "first"),
        *((peer, "first") for peer in PEERS),
    ]
    n_beats = (read_reference(options.data / "mitdb/101").beats < 30 * 250).sum()
    for row in rows:
        assert row["tp"] + row["fn"] == n_beats
        assert row["f1"] > 95
        assert (row["delay_median_ms"] is None) == (row["name"] in PEERS)
    assert "PTB, algorithm-labelled" in accuracy.render(result)
    accuracy.plot(result, tmp_path)
    assert imread(tmp_path / "accuracy.png").std() > 0


@needs_peers
def test_speed_is_given_as_a_ratio_to_each_peer(options):
    result = json.loads(json.dumps(speed.run(options)))
    rows = {row["name"]: row for row in result["rows"]}
    assert list(rows) == [SPIKE, *PEERS]
    for peer in PEERS:
        ratio = rows[SPIKE]["times_real_time"] / rows[peer]["times_real_time"]
        assert rows[SPIKE]["ratio_to"][peer] == pytest.approx(ratio)
    assert "x sleepecg" in speed.render(result)


def test_batch_compares_the_results_as_well_as_the_times(options):
    result = batch.run(options)
    assert (result["records"], result["same_results"]) == (2, True)
    assert "are the same" in batch.render(result)


@needs_peers
@pytest.mark.parametrize("suite", [accuracy, speed, batch])
def test_a_suite_without_its_records_says_so(suite):
    with pytest.raises(InputError, match="needs the mitdb records"):
        suite.run(BenchOptions(quick=True))


@needs_peers
def test_the_scorer_gives_a_peer_its_known_figure(data):
    scores = []
    for header in find_records(data / "nstdb", ["118e06", "119e06"]).values():
        recording = read(header)
        found = detect_with_peer("sleepecg", recording.signal[:, 0].astype(float), recording.fs)
        scores.append(score(read_reference(header), found, recording.fs, len(recording.signal)))
    assert pool(scores).f1 == pytest.approx(89.12, abs=0.01)
