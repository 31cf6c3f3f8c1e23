import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from replay.simulator import simulate
from streamer.errors import InputError

CLEAN = {"noise_mv": 0, "wander_mv": 0, "ectopic_fraction": 0}


def test_the_seed_fixes_everything():
    first, again, other = (simulate(5, 250, seed=seed) for seed in (3, 3, 4))
    assert np.array_equal(first.signal, again.signal)
    assert np.array_equal(first.beats, again.beats)
    assert not np.array_equal(first.beats, other.beats)


@given(fs=st.floats(100, 2000), bpm=st.floats(30, 300), seed=st.integers(0, 1000))
def test_beats_stand_on_the_r_peaks_at_the_asked_rate(fs, bpm, seed):
    simulated = simulate(10, fs, seed=seed, heart_rate_bpm=bpm, **CLEAN)
    assert simulated.signal.shape == (round(10 * fs), 12)
    assert 60 * fs / np.diff(simulated.beats).mean() == pytest.approx(bpm, rel=0.04)
    lead, reach = simulated.signal[:, 1], round(0.08 * fs)
    for beat in simulated.beats:
        assert abs(lead[beat - reach : beat + reach].argmax() - reach) <= 1 + 0.002 * fs
        assert 0.7 < lead[beat] < 2


def test_four_limb_leads_are_sums_of_the_other_two():
    simulated = simulate(5, 250)
    lead = dict(zip(simulated.leads, simulated.signal.T, strict=True))
    assert np.allclose(lead["iii"], lead["ii"] - lead["i"])
    assert np.allclose(lead["avr"] + lead["avl"] + lead["avf"], 0)
    assert np.linalg.matrix_rank(simulated.signal) == 8


def test_the_dipole_moves_so_the_heart_spans_more_than_three_dimensions():
    assert np.linalg.matrix_rank(simulate(5, 250, **CLEAN).signal, tol=0.01) > 3


@pytest.mark.parametrize("t_height", [0.25, 1.0])
def test_t_waves_have_the_asked_height(t_height):
    simulated = simulate(5, 1000, t_height=t_height, **CLEAN)
    lead, beat = simulated.signal[:, 1], simulated.beats[1]
    assert lead[beat + 120 : beat + 450].max() / lead[beat] == pytest.approx(t_height, abs=0.07)


def test_ectopic_beats_come_early_and_ventricular_ones_leave_a_pause():
    simulated = simulate(600, 100, heart_rate_bpm=60, ectopic_fraction=0.2)
    symbols, before_s = np.array(simulated.symbols[1:]), np.diff(simulated.beats) / 100
    assert np.mean(symbols != "N") == pytest.approx(0.2, abs=0.04)
    assert set(symbols) == {"N", "A", "V"}
    assert before_s[symbols != "N"].max() < 0.8
    assert before_s[1:][symbols[:-1] == "V"].min() > 1.15


def test_noise_has_the_asked_size_and_leaves_the_heart_alone():
    clean, noisy = simulate(20, 250, **CLEAN), simulate(20, 250, **CLEAN | {"noise_mv": 0.1})
    assert (noisy.signal - clean.signal)[:, 1].std() == pytest.approx(0.1, rel=0.05)


def test_no_time_gives_no_samples():
    assert simulate(0).signal.shape == (0, 12)


@pytest.mark.parametrize("bad", [{"seconds": -1}, {"fs": 0}, {"heart_rate_bpm": float("nan")}])
def test_a_value_out_of_range_is_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        simulate(**{"seconds": 1} | bad)
