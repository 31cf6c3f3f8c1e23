import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from wfdb.processing import compare_annotations

from rpeak.evaluation.annotations import Reference, read_reference
from rpeak.evaluation.scoring import HEADINGS, match, pool, score

INDICES = st.lists(st.integers(0, 3000), unique=True, max_size=30).map(sorted).map(np.int64)


def counts(beats, found, n_samples=10_000, left_out=()):
    result = score(Reference(np.array(beats), left_out=list(left_out)), found, 1000, n_samples)
    return result.tp, result.fp, result.fn


def spoiled(beats, fs, seed):
    """What a poor detector makes of the beats: some lost, all moved, some added."""
    random = np.random.default_rng(seed)
    kept = beats[random.random(len(beats)) > 0.1]
    moved = kept + np.round(random.normal(0, 0.06 * fs, len(kept))).astype(int)
    return np.unique([*moved, *random.integers(0, beats[-1], len(beats) // 10)]).clip(min=0)


def assert_agrees_with_wfdb(beats, found, fs):
    ours = score(Reference(beats), found, fs, n_samples=0)
    # wfdb's window leaves out its own edge, which EC57's takes in.
    theirs = compare_annotations(beats, found, int(0.15 * fs) + 1)
    assert (ours.tp, ours.fp, ours.fn) == (theirs.tp, theirs.fp, theirs.fn)


@pytest.mark.parametrize("seed", range(10))
def test_counts_agree_with_wfdb(seed):
    beats = np.cumsum(np.random.default_rng(seed).integers(150, 500, 500))
    assert_agrees_with_wfdb(beats, spoiled(beats, 360, seed), 360)


@pytest.mark.parametrize("record", ["100", "119", "232"])
def test_counts_agree_with_wfdb_on_real_rhythms(data, record):
    beats = read_reference(data / "mitdb" / record).beats
    assert_agrees_with_wfdb(beats, spoiled(beats, 360, seed=0), 360)


@given(beats=INDICES, found=INDICES)
def test_matching_is_one_to_one_and_leaves_no_pair_unmade(beats, found):
    beat_index, found_index = match(beats, found, 150)
    assert len(set(beat_index)) == len(set(found_index)) == len(beat_index)
    assert (np.abs(beats[beat_index] - found[found_index]) <= 150).all()
    spare = np.subtract.outer(np.delete(beats, beat_index), np.delete(found, found_index))
    assert (np.abs(spare) > 150).all()


def test_the_window_is_150_ms_on_each_side():
    assert counts([1000, 2000], [850, 2150]) == (2, 0, 0)
    assert counts([1000, 2000], [849, 2151]) == (0, 2, 2)


def test_a_beat_found_twice_is_one_hit_and_one_false_beat():
    assert counts([1000], [990, 1050]) == (1, 1, 0)


def test_only_a_long_record_has_its_first_five_minutes_left_out():
    beats, found = [1000, 299_000, 301_000], [5000, 299_000, 301_000]
    assert counts(beats, found, n_samples=1_800_000) == (1, 0, 0)
    assert counts(beats, found, n_samples=400_000) == (2, 1, 1)


def test_a_left_out_stretch_counts_for_nothing_even_at_its_edge():
    assert counts([990, 1500, 2990], [1010, 2000, 3010], left_out=[(1000, 3000)]) == (1, 0, 0)


def test_figures_are_against_the_reference_whatever_the_order():
    reference = Reference(np.array([500, 1000, 1500, 2000]))
    summary = score(reference, [1002, 496, 2500], 500, 3000, decided=[1020, 510, 2600]).summary()
    assert list(summary) == list(HEADINGS)
    assert summary == pytest.approx(
        {"tp": 2, "fp": 1, "fn": 2, "se": 50, "ppv": 200 / 3, "f1": 400 / 7, "der": 75}
        | {"error_median_ms": 6, "error_p95_ms": 7.8, "delay_median_ms": 30, "delay_p95_ms": 39}
    )


def test_pooling_adds_counts_rather_than_averaging_rates():
    many = np.arange(1, 10) * 1000
    scores = [score(Reference(many), many, 1000, 10_000), score(Reference(many[:1]), [], 1000, 10)]
    assert pool(scores).summary()["se"] == 90


def test_undefined_figures_are_none():
    summary = score(Reference(np.array([100])), [], 1000, 1000, decided=[]).summary()
    assert (summary["se"], summary["ppv"], summary["delay_median_ms"]) == (0, None, None)
    assert pool([]).f1 is None
