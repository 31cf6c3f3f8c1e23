"""The quick reader of common WFDB records, against the wfdb package."""

import subprocess
import sys

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

import rpeak
from replay.readers.hospital.wfdb_plain import parse_plain_header, read_plain_frames


@given(
    form=st.sampled_from(["16", "32", "61", "80", "160", "212"]),
    per_frame=st.lists(st.integers(1, 3), min_size=1, max_size=3),
    offset=st.sampled_from(["", "+24"]),
    scale=st.sampled_from(["200 12 1024", "0 12 0", "1.5e2(-7)/uV 12 3", "-80.25/mV 16 -5"]),
    start=st.integers(0, 40),
)
def test_it_gives_exactly_the_packages_values(tmp_path, form, per_frame, offset, scale, start):
    if form == "61":
        per_frame = [1] * len(per_frame)  # The package cannot swap bytes in larger frames.
    lines = [
        f"r.dat {form}x{size}{offset} {scale} 0 0 0 V{i + 1}" for i, size in enumerate(per_frame)
    ]
    text = "\r\n".join([f"r {len(lines)} 360.5/2 61 10:00:00", "# a remark", *lines])
    (tmp_path / "r.hea").write_text(text)
    # Few different bytes, so that each format's mark for no sample turns up.
    np.random.default_rng(start).choice([0, 8, 128, 201], 2400).astype("u1").tofile(
        tmp_path / "r.dat"
    )
    theirs = wfdb.rdrecord(str(tmp_path / "r"), start, 61, smooth_frames=False)
    header = parse_plain_header(text)
    ours = read_plain_frames(tmp_path, header, range(len(lines)), start, 61)
    assert (header.fs, header.sig_name) == (theirs.fs, theirs.sig_name)
    for our_lead, their_lead in zip(ours, theirs.e_p_signal, strict=True):
        np.testing.assert_array_equal(our_lead, their_lead)


@pytest.mark.parametrize("name", ["mitdb/100", "ptbdb/s0010_re"])
def test_real_records_agree_too(data, name):
    recording = rpeak.read(data / name)
    theirs = wfdb.rdrecord(str(data / name), channel_names=recording.leads)
    np.testing.assert_array_equal(recording.signal, theirs.p_signal)


def test_a_length_of_0_is_left_to_the_file_and_nothing_heavy_is_imported(tmp_path):
    (tmp_path / "r.hea").write_text("r 1 360 0\nr.dat 212 200 12 0 0 0 0 MLII\n")
    (tmp_path / "r.dat").write_bytes(b"\x01\x00\x02" * 50 + b"\x03\x00")
    script = (
        "import sys; from replay.readers import open_recording;"
        "print(open_recording(sys.argv[1]).load().signal[-3:, 0] * 200,"
        "{'wfdb', 'pandas', 'scipy.signal', 'edfio', 'pyxdf'} & set(sys.modules))"
    )
    told = subprocess.check_output([sys.executable, "-c", script, tmp_path / "r"], text=True)
    assert told.strip() == "[1. 2. 3.] set()"
