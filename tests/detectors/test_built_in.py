"""What holds for every built-in detector."""

import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

import rpeak
from detectors.registry import BUILT_IN
from replay.simulator import simulate
from rpeak.conformance.watchdog import run_watched
from rpeak.evaluation.annotations import Reference, read_reference
from rpeak.evaluation.records import find_records
from rpeak.evaluation.scoring import pool, score

pytestmark = pytest.mark.parametrize("name", BUILT_IN)


def run(name, fs, chunks):
    detector = rpeak.create_detector(name, fs, chunks[0].shape[1])
    return [peak for chunk in chunks for peak in detector.process(chunk)] + detector.flush()


@cache
def steady_ecg(seconds, fs):
    return simulate(seconds, fs, seed=1, ectopic_fraction=0)


@cache
def excerpt(header, seconds):
    recording = rpeak.read(header)
    signal, reference = recording.signal[: round(seconds * recording.fs)], read_reference(header)
    # A beat at the very end may be cut in two.
    return signal, recording.fs, replace(reference, left_out=[(len(signal) - 50, 2**62)])


def pooled(name, headers, seconds):
    scores = []
    for header in headers.values():
        signal, fs, reference = excerpt(header, seconds)
        peaks = run(name, fs, [signal])
        found, decided = [peak.sample for peak in peaks], [peak.decided for peak in peaks]
        scores.append(score(reference, found, fs, len(signal), decided))
    return pool(scores).summary()


@pytest.mark.parametrize("quiet_s", [8, 14])
def test_the_first_beats_after_slight_noise_are_right(name, quiet_s):
    ecg = simulate(15, 250, seed=1, ectopic_fraction=0)
    noise = np.random.default_rng(0).normal(ecg.signal[0, 1], 0.01, quiet_s * 250)
    found = rpeak.detect(np.append(noise, ecg.signal[:, 1]), 250, name)
    np.testing.assert_allclose(found - len(noise), ecg.beats, atol=3)


@settings(max_examples=15)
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


@settings(max_examples=12)
@given(seed=st.integers(0, 1000))
def test_absurd_values_keep_peaks_in_order_and_beats_come_back(name, seed):
    rng = np.random.default_rng(seed)
    ecg = steady_ecg(45, 125)
    signal = ecg.signal[:, :2].copy()
    junk = [np.nan, np.inf, -np.inf, 1e30, -3e38, 1e9, 1e-40, 0]
    signal[rng.integers(0, 15 * 125, 40), rng.integers(0, 2, 40)] = rng.choice(junk, 40)
    found = rpeak.detect(signal, 125, name)
    assert (np.diff(found) > 0).all()
    assert score(Reference(ecg.beats, left_out=[(0, 40 * 125)]), found, 125, len(signal)).fn == 0


@settings(max_examples=12)
@given(
    seed=st.integers(0, 10_000),
    n_leads=st.sampled_from([1, 2]),
    gap_s=st.floats(1.2, 2.6),
    height_mv=st.sampled_from([4, 8, 30, 1e4]),
    n_jumps=st.integers(0, 3),
)
def test_spikes_and_jumps_in_gain_are_got_through(name, seed, n_leads, gap_s, height_mv, n_jumps):
    rng = np.random.default_rng(seed)
    ecg = steady_ecg(40, 250)
    times_s = np.arange(len(ecg.signal))[:, None] / 250
    spikes_s = rng.uniform(0, 6) + gap_s * np.arange(rng.integers(2, 5))
    spikes = np.exp(-0.5 * ((times_s - spikes_s) / 0.006) ** 2).sum(axis=1, keepdims=True)
    signal = ecg.signal[:, 1 : 1 + n_leads] + height_mv * spikes
    for start in rng.integers(0, 15 * 250, n_jumps):
        signal[start:] *= 10 ** rng.uniform(-1.5, 1.5)
    found = run_watched(lambda: rpeak.detect(signal, 250, name), lambda: None)
    assert (np.diff(found) > 0).all()
    end = score(Reference(ecg.beats, left_out=[(0, 34 * 250)]), found, 250, len(signal))
    # Calibrated on spikes, `ica` may still find only every other beat.
    assert end.fn <= (end.tp + 1 if name == "ica" else 0)


def test_three_spikes_in_a_real_record_are_got_through(name, data):
    lead = resample_poly(excerpt(data / "mitdb/100.hea", 20)[0][:, 0], 500, 360, padtype="line")
    ages_s = np.arange(len(lead))[:, None] / 500 - [2.34, 4.38, 6.42]
    lead += 4 * np.exp(-0.5 * (ages_s / 0.006) ** 2).sum(axis=1)
    found = run_watched(lambda: rpeak.detect(lead, 500, name), lambda: None)
    beats_s = read_reference(data / "mitdb/100").beats / 360
    expected_s = beats_s[(beats_s > 10) & (beats_s < 20)]
    np.testing.assert_allclose(found[found > 10 * 500] / 500, expected_s, atol=0.02)


@pytest.mark.parametrize(("fs", "leads"), [(130, [1]), (1000, range(12))])
def test_positions_time_normal_beats_finely_and_leave_ectopic_ones_in_place(name, fs, leads):
    ecg = simulate(30, fs, seed=3, ectopic_fraction=0.15)
    peaks = run(name, fs, [ecg.signal[:, leads]])
    assert all(round(peak.position) == peak.sample <= peak.decided for peak in peaks)
    errors_ms = (np.array([peak.position for peak in peaks]) - ecg.positions) * 1000 / fs
    is_normal = np.array(ecg.symbols) != "V"
    assert np.diff(errors_ms[is_normal]).std() < 0.5
    # A ventricular beat has two waves, 45 ms apart, and either is a fair mark.
    assert np.minimum(abs(errors_ms), abs(errors_ms - 45 * ~is_normal)).max() < 12


def test_indices_alone_are_those_of_the_peaks(name):
    signal = steady_ecg(40, 250).signal[:, :2]
    assert rpeak.detect(signal, 250, name).tolist() == [p.sample for p in run(name, 250, [signal])]


def test_ptb_is_found_whole(name, data):
    result = pooled(name, find_records(data / "ptbdb"), 15 if name == "cluster" else 30)
    assert result["se"] >= 99.5 and result["ppv"] >= 99.5
    longest_ms = {"ica": 25, "net": 25, "shannon": 160, "knn": 160, "cluster": 500}
    assert result["delay_median_ms"] <= longest_ms[name]


def test_paced_inverted_and_noisy_records(name, data):
    """The records on which the published Shannon method finds about half of the beats."""
    result = pooled(name, find_records(data / "mitdb", ["107", "108", "112", "121", "217"]), 120)
    assert result["se"] >= 99 and result["ppv"] >= 97.5
