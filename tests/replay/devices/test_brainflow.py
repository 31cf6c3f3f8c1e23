"""BrainFlow's synthetic and playback boards, neither of which touches a network or a port."""

import numpy as np
import pytest

from replay.devices.packet_count import PacketCount
from replay.simulator import simulate
from streamer.errors import InputError
from tests.replay.devices.taking import opened, take

pytest.importorskip("brainflow")


def test_the_synthetic_board_streams_the_chosen_channel():
    with opened("brainflow:SYNTHETIC_BOARD", fs=25, leads="ch2") as source:
        indices, values = take(source, 100)
    assert source.leads == ["ch2"] and indices.tolist() == list(range(len(indices)))
    assert 0.01 < values.std() < 0.04


def test_playback_finds_the_wired_input_and_the_lost_packets_and_ends(tmp_path):
    ecg = simulate(12, 250, seed=2).signal[:, 1]
    rows = np.zeros((len(ecg), 24))
    rows[:, 0] = np.arange(len(ecg)) % 256
    rows[:, 1:9] = np.random.default_rng(0).normal(0, 300, (len(ecg), 8))
    rows[:, 1], rows[:, 3] = 187_500, 12_000 + 1000 * ecg
    rows[:, 22] = 1.7e9  # Without pauses, so only the count can show a loss.
    kept = np.delete(np.arange(len(ecg)), [1500, *range(2040, 2100)])
    np.savetxt(tmp_path / "cyton.tsv", rows[kept], "%.4f", "\t")
    options = {"file": str(tmp_path / "cyton.tsv"), "master_board": "cyton"}
    with opened("brainflow:playback", board_options=options) as source:
        indices, values = take(source)
    assert (source.fs, source.leads, indices.tolist()) == (250, ["ch3"], kept.tolist())
    np.testing.assert_allclose(values[:, 0], 12 + ecg[kept], atol=1e-6)


@pytest.mark.parametrize(
    ("board", "options", "advice"),
    [
        ("cython", {}, "no board 'cython'.* cyton,"),
        ("cyton", {}, "--serial-port"),
        ("cyton", {"port": "1"}, "no option 'port'"),
        ("synthetic", {"timeout": "long"}, "whole number"),
        ("playback", {}, "master_board=BOARD"),
        ("emotibit", {}, "no voltage"),
    ],
)
def test_a_mistake_is_named(board, options, advice):
    with (
        pytest.raises(InputError, match=advice),
        opened(f"brainflow:{board}", board_options=options),
    ):
        pass


@pytest.mark.parametrize(
    ("number", "is_a_count"),
    [
        pytest.param(lambda row: 2 * row % 256, True, id="by twos"),
        pytest.param(lambda row: row // 12 % 65_536, True, id="by packets"),
        pytest.param(lambda row: row + 10**6, True, id="without end"),
        pytest.param(lambda row: 0 * row, False, id="not at all"),
        pytest.param(lambda row: (row % 201 + 1) // 2, False, id="unevenly"),
    ],
)
def test_a_boards_way_of_counting_is_learnt(number, is_a_count):
    kept = np.delete(np.arange(2400), slice(1272, 1296))
    rows = number(kept)[:, None].astype(float)
    count = PacketCount.learn(rows[:500], 0, 250)
    assert bool(count) == is_a_count
    if count:
        steps = [count.steps(part, np.zeros(len(part))) for part in np.array_split(rows, 99)]
        assert (np.cumsum(np.concatenate(steps)) - 1).tolist() == kept.tolist()
