"""Files as users bring them, where a folder `files` stands beside the recordings."""

import numpy as np
import pytest

import rpeak


def test_every_sample_file_gives_the_true_beats(data):
    folder = data.parent / "files"
    if not folder.is_dir():
        pytest.skip(f"needs the sample files in {folder}")
    true_s = np.loadtxt(folder / "beats.txt")
    paths = [path for path in folder.iterdir() if path.name not in ("README.md", "beats.txt")]
    assert len(paths) >= 9
    for path in paths:
        recording = rpeak.read(path, fs=360 if "360hz" in path.name else None)
        found_s = rpeak.detect(recording.signal, recording.fs) / recording.fs
        np.testing.assert_allclose(found_s, true_s, atol=0.015, err_msg=path.name)
