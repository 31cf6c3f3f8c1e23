"""What holds for every built-in detector."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpeak
from detectors.registry import BUILT_IN
from replay.simulator import simulate
from rpeak.evaluation.annotations import Reference
from rpeak.evaluation.records import find_records, score_record
from rpeak.evaluation.scoring import pool, score

pytestmark = pytest.mark.parametrize("name", BUILT_IN)


def run(name, fs, chunks):
    detector = rpeak.create_detector(name, fs, chunks[0].shape[1])
    return [peak for chunk in chunks for peak in detector.process(chunk)] + detector.flush()


def pooled(name, folder, records=None):
    headers = find_records(folder, records).values()
    return pool(score_record(header, {name: {}})[name] for header in headers).summary()


@pytest.mark.parametrize("quiet_s", [8, 14])
def test_the_first_beats_after_slight_noise_are_right(name, quiet_s):
    ecg = simulate(15, 250, seed=1, ectopic_fraction=0)
    noise = np.random.default_rng(0).normal(ecg.signal[0, 1], 0.01, quiet_s * 250)
    found = rpeak.detect(np.append(noise, ecg.signal[:, 1]), 250, name)
    np.testing.assert_allclose(found - len(noise), ecg.beats, atol=3)


@given(
    seed=st.integers(0, 100),
    fs=st.sampled_from([100, 128, 360, 513.625, 1000]),
    n_leads=st.sampled_from([1, 2, 12]),
    cuts=st.lists(st.floats(0, 1), max_size=30),
)
def test_any_split_into_chunks_gives_the_same_peaks(name, seed, fs, n_leads, cuts):
    signal = simulate(14, fs, seed=seed, ectopic_fraction=0.15).signal[:, -n_leads:]
    whole = run(name, fs, [signal])
    assert len(whole) > 10
    assert run(name, fs, np.split(signal, sorted(int(cut * len(signal)) for cut in cuts))) == whole


def test_a_copy_carries_on_as_the_original_does(name):
    before, after = np.split(simulate(24, 250).signal[:, :2], 2)
    detector = rpeak.create_detector(name, 250, 2)
    detector.process(before)
    assert copy.deepcopy(detector).process(after) == detector.process(after) != []


def test_fifteen_leads_with_flat_and_duplicate_ones(name):
    ecg = simulate(20, 1000, seed=5)
    signal = np.column_stack([ecg.signal, ecg.signal[:, 1], ecg.signal[:, 1], np.zeros(20_000)])
    found = score(Reference(ecg.beats), rpeak.detect(signal, 1000, name), 1000, len(signal))
    assert (found.fp, found.fn) == (0, 0)
    assert np.median(np.abs(found.errors_ms)) <= 8


def test_it_recovers_from_a_leap_in_gain(name):
    ecg = simulate(40, 250, seed=2, noise_mv=0.02)
    signal = ecg.signal[:, 1] * np.where(np.arange(10_000) < 15 * 250, 1, 20)
    reference = Reference(ecg.beats, left_out=[(14 * 250, 24 * 250)])
    found = score(reference, rpeak.detect(signal, 250, name), 250, len(signal))
    assert (found.fp, found.fn) == (0, 0)


@given(seed=st.integers(0, 1000))
def test_absurd_values_keep_peaks_in_order_and_beats_come_back(name, seed):
    rng = np.random.default_rng(seed)
    ecg = simulate(45, 125, seed=1, ectopic_fraction=0)
    signal = ecg.signal[:, :2].copy()
    junk = [np.nan, np.inf, -np.inf, 1e30, -3e38, 1e9, 1e-40, 0]
    signal[rng.integers(0, 15 * 125, 40), rng.integers(0, 2, 40)] = rng.choice(junk, 40)
    found = rpeak.detect(signal, 125, name)
    assert (np.diff(found) > 0).all()
    assert score(Reference(ecg.beats, left_out=[(0, 40 * 125)]), found, 125, len(signal)).fn == 0


def test_ptb_is_found_whole(name, data):
    result = pooled(name, data / "ptbdb")
    assert result["se"] >= 99.5 and result["ppv"] >= 99.5
    longest_ms = {"ica": 25, "net": 25, "shannon": 160, "knn": 160, "cluster": 500}
    assert result["delay_median_ms"] <= longest_ms[name]


def test_paced_inverted_and_noisy_records(name, data):
    """The records on which the published Shannon method finds about half of the beats."""
    result = pooled(name, data / "mitdb", ["107", "108", "112", "121", "217"])
    assert result["se"] >= 99 and result["ppv"] >= 97.5
