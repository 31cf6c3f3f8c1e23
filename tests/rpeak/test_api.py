import numpy as np
import pandas as pd
import pytest

import rpeak
from replay.simulator import simulate

ECG = simulate(12, 250).signal[:, [1, 10]]


@pytest.mark.parametrize(("kind", "scale"), [("Float64", 1), ("Int64", 1000)])
def test_a_frame_with_nullable_columns(kind, scale):
    signal = (ECG * scale).round(3 if scale == 1 else 0)
    signal[700:705] = np.nan
    frame = pd.DataFrame(signal).astype(kind)
    assert list(rpeak.detect(frame, 250)) == list(rpeak.detect(signal, 250)) != []
    assert list(rpeak.detect(frame[0], 250)) == list(rpeak.detect(signal[:, 0], 250))


def test_an_mne_raw_brings_its_rate_and_its_ecg_channel():
    mne = pytest.importorskip("mne", reason="needs the files extra")
    eeg = np.random.default_rng(0).normal(0, 2e-5, len(ECG))
    info = mne.create_info(["Cz", "chest"], 250, ["eeg", "ecg"])
    raw = mne.io.RawArray([eeg, ECG[:, 0] / 1000], info, verbose="error")
    assert list(rpeak.detect(raw)) == list(rpeak.detect(ECG[:, 0], 250))
    assert list(rpeak.detect(raw, leads=["Cz"])) == list(rpeak.detect(eeg * 1000, 250))
    with pytest.raises(rpeak.InputError, match="250 Hz"):
        rpeak.detect(raw, 500)


def test_an_array_needs_its_rate():
    with pytest.raises(rpeak.InputError, match="fs is missing"):
        rpeak.detect(ECG)
