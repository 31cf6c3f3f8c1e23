"""Files as users and labs bring them, where a folder `files` stands beside the recordings."""

import numpy as np
import pytest

import rpeak
from replay.readers import open_recording, recordings_in


@pytest.fixture
def folder(data):
    if not (data.parent / "files").is_dir():
        pytest.skip(f"needs the sample files in {data.parent / 'files'}")
    return data.parent / "files"


def opened(path):
    return open_recording(path, fs=360 if "360hz" in path.name else None)


def test_every_sample_file_gives_the_true_beats(folder):
    for module in ("bioread", "defusedxml", "h5py", "mne", "pydicom", "python_calamine"):
        pytest.importorskip(module)
    true_s = np.loadtxt(folder / "beats.txt")
    paths = [
        path
        for path in recordings_in(folder)
        if path.name != "beats.txt" and path.parent.name != "no-ecg"
    ]
    assert len(paths) >= 45
    for path in paths:
        recording = opened(path).load()
        found_s = rpeak.detect(recording.signal, recording.fs) / recording.fs
        later_s = 90 if path.name == "lead-off-start.csv" else 0
        np.testing.assert_allclose(found_s, true_s + later_s, atol=0.015, err_msg=path.name)


def test_no_sample_file_without_an_ecg_passes_for_one_by_name(folder):
    paths = recordings_in(folder / "lab/no-ecg")
    assert len(paths) >= 11
    for path in paths:
        if path.name.startswith("unnamed"):
            assert not opened(path).is_named_ecg
        else:
            with pytest.raises(rpeak.InputError, match="no ECG"):
                opened(path)
