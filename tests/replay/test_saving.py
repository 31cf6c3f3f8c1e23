import numpy as np
import pytest

import rpeak
from replay.saving import Saver
from replay.source import Chunk

SIGNAL = np.random.default_rng(0).normal(12, 1, (600, 2)).astype(np.float32)
NAMES = ["ch3", '=A1, "x"']


@pytest.fixture
def saved(tmp_path):
    with Saver(tmp_path / "rig.csv", 249.7, NAMES) as saver:
        for start, stop in ((0, 1), (2, 300), (300, 310), (500, 600)):
            saver.add(Chunk(SIGNAL[start:stop], start, 10**18 + stop))
    return tmp_path / "rig.csv"


def expected():
    signal = SIGNAL.astype(float)
    signal[[1, *range(310, 500)]] = np.nan
    return signal


def test_the_very_samples_come_back_with_their_gaps(saved):
    recording = rpeak.read(saved)
    assert (recording.fs, recording.leads) == (249.7, NAMES)
    np.testing.assert_array_equal(recording.signal, expected())
    assert ",\"'=A1" in saved.read_text()


def test_a_file_cut_off_anywhere_gives_its_whole_lines(saved):
    whole = saved.read_bytes()
    for missing in range(1, 40, 3):
        saved.write_bytes(whole[:-missing])
        np.testing.assert_array_equal(rpeak.read(saved).signal, expected()[:599])


def test_version_1_opens_and_a_newer_one_is_refused(tmp_path):
    text = "# rpeak recording, version 1, 130.0 Hz\nsample,t_ns,ECG (mV)\n0,,0.5\n2,17,-1.0\n"
    (path := tmp_path / "old.csv").write_text(text)
    np.testing.assert_array_equal(rpeak.read(path).signal[:, 0], [0.5, np.nan, -1])
    path.write_text(text.replace("version 1", "version 2"))
    with pytest.raises(rpeak.InputError, match="version 2; upgrade"):
        rpeak.read(path)


def test_no_file_is_overwritten(saved):
    with pytest.raises(FileExistsError):
        Saver(saved, 250, ["ECG"])
