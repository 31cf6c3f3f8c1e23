"""WFDB, EDF, XDF and NumPy files."""

import subprocess
import sys

import edfio
import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

import rpeak
from replay.readers.hospital.wfdb_plain import parse_plain_header, read_plain_frames
from tests.replay.readers.layouts import assert_reads, one_lead, two_leads, xdf_bytes


def write_wfdb(folder, name, signal, leads, units=None):
    units = units or ["mV"] * len(leads)
    wfdb.wrsamp(name, 250, units, leads, signal, fmt=["16"] * len(leads), write_dir=str(folder))
    return folder / name


def write_edf(path, kind=edfio.Edf, signal_kind=edfio.EdfSignal, **options):
    slow, eeg = np.sin(np.arange(80) / 5), np.random.default_rng(0).normal(0, 20, 800)
    signals = [
        signal_kind(slow, 10, label="Resp"),
        signal_kind(eeg, 100, label="EEG Fpz-Cz", physical_dimension="uV"),
        signal_kind(1000 * one_lead(256), 256, label="EKG", physical_dimension="uV"),
    ]
    kind(signals, **options).write(path)
    return path


@pytest.mark.parametrize("ending", ["", ".hea", ".dat"])
def test_wfdb_by_any_of_its_names(tmp_path, ending):
    base = write_wfdb(tmp_path, "r", two_leads(250), ["II", "V5"])
    assert_reads(rpeak.read(f"{base}{ending}"), two_leads(250), 250)


def test_wfdb_with_other_units_other_channels_and_missing_samples(tmp_path):
    lead = one_lead(250).copy()
    lead[40:60] = np.nan
    signal = np.column_stack([90 + np.sin(np.arange(2000) / 30), 1000 * lead])
    recording = rpeak.read(write_wfdb(tmp_path, "r", signal, ["ABP", "II"], ["mmHg", "uV"]))
    assert recording.leads == ["II"]
    assert_reads(recording, lead, 250)


def test_wfdb_segments_with_a_gap_and_a_lead_that_comes_later(tmp_path):
    signal = two_leads(250).copy()
    write_wfdb(tmp_path, "a", signal[:800, :1], ["II"])
    write_wfdb(tmp_path, "b", signal[1000:, ::-1], ["V", "II"])
    (tmp_path / "r_layout.hea").write_text(
        "r_layout 2 250 0\n~ 0 200/mV 16 0 0 0 0 II\n~ 0 200/mV 16 0 0 0 0 V\n"
    )
    (tmp_path / "r.hea").write_text("r/4 2 250 2000\nr_layout 0\na 800\n~ 200\nb 1000\n")
    signal[800:1000], signal[:800, 1] = np.nan, np.nan
    assert_reads(rpeak.read(tmp_path / "r.hea"), signal, 250)


def test_wfdb_with_mixed_rates_keeps_the_ecgs_own(tmp_path):
    counts = np.round(1000 * one_lead(500)).reshape(-1, 4)
    np.column_stack([counts, np.arange(1000) % 50]).astype("<i2").tofile(tmp_path / "r.dat")
    (tmp_path / "r.hea").write_text(
        "r 2 125 1000\nr.dat 16x4 1000/mV 16 0 0 0 0 ECG\nr.dat 16 1/NU 16 0 0 0 0 RESP\n"
    )
    assert_reads(rpeak.read(tmp_path / "r"), one_lead(500), 500)


def test_wfdb_faults_are_named(tmp_path):
    base = write_wfdb(tmp_path, "r", two_leads(250), ["II", "V5"])
    with pytest.raises(rpeak.InputError, match=r"unknown lead 'V9'.*II \(0\), V5 \(1\)"):
        rpeak.read(base, leads="V9")
    signal_file = tmp_path / "r.dat"
    signal_file.write_bytes(signal_file.read_bytes()[:4000])
    with pytest.raises(rpeak.InputError, match="truncated: it holds 1000 of 2000"):
        rpeak.read(base)
    signal_file.unlink()
    with pytest.raises(rpeak.InputError, match=r"r\.dat is missing"):
        rpeak.read(base)


def test_ptb_gives_its_twelve_standard_leads(data):
    assert rpeak.read(data / "ptbdb/s0010_re").signal.shape == (38400, 12)
    assert rpeak.read(data / "ptbdb/s0010_re", leads="vx,ii").leads == ["vx", "ii"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"annotations": [edfio.EdfAnnotation(1, None, "lights off")]},
        {"kind": edfio.Bdf, "signal_kind": edfio.BdfSignal},
    ],
    ids=["EDF", "EDF+", "BDF"],
)
def test_edf_finds_the_ecg_at_its_own_rate(tmp_path, options):
    recording = rpeak.read(write_edf(tmp_path / "night.rec", **options))
    assert recording.leads == ["EKG"]
    assert_reads(recording, one_lead(256), 256)


def test_edf_with_a_break_keeps_it_as_a_gap(tmp_path):
    path = write_edf(tmp_path / "n.edf", annotations=[])
    path.write_bytes(path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+7\x14", b"+9\x14"))
    assert_reads(rpeak.read(path), np.insert(one_lead(256), 7 * 256, [np.nan] * 512), 256)


@pytest.mark.parametrize("kept", [100, 600, 3000])
def test_a_truncated_edf_is_named(tmp_path, kept):
    path = write_edf(tmp_path / "n.edf")
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(rpeak.InputError, match="truncated"):
        rpeak.read(path)


def test_xdf_finds_the_ecg_stream_and_keeps_its_gap(tmp_path):
    signal = one_lead(250).copy()
    signal[900:1000] = np.nan
    kept = np.flatnonzero(np.isfinite(signal))
    eeg = ("cap", "EEG", 100, ["Cz", "Pz"], np.arange(800) / 100, np.ones((800, 2)))
    ecg = ("belt", "ECG", 250, ["ch1"], 5000 + kept / 250, 1000 * signal[kept, None])
    path = tmp_path / "lab.xdf"
    path.write_bytes(xdf_bytes(eeg, ecg))
    assert_reads(rpeak.read(path), signal, 250)
    path.write_bytes(xdf_bytes(ecg, ("other", *ecg[1:])))
    with pytest.raises(rpeak.InputError, match=r"--ecg from belt \(0\), other \(1\)"):
        rpeak.read(path)


@pytest.mark.parametrize("change", [np.asarray, np.transpose, lambda signal: signal[:, 0]])
def test_npy_either_way_round(tmp_path, change):
    np.save(tmp_path / "a.npy", saved := change(two_leads(250)))
    assert_reads(rpeak.read(tmp_path / "a.npy", fs=250), two_leads(250)[:, : saved.ndim], 250)
    with pytest.raises(rpeak.InputError, match="--fs"):
        rpeak.read(tmp_path / "a.npy")


def test_npy_with_a_time_column_needs_no_rate(tmp_path):
    np.save(tmp_path / "a.npy", np.column_stack([np.arange(2000) / 250, one_lead(250)]))
    assert_reads(rpeak.read(tmp_path / "a.npy"), one_lead(250), 250)


def test_sparse_pulses_are_a_signal_and_no_counter(tmp_path):
    np.save(tmp_path / "a.npy", pulses := np.tile(np.arange(200) == 50, 50) * 1.5)
    assert_reads(rpeak.read(tmp_path / "a.npy", fs=250), pulses, 250)


def test_npy_is_never_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}, {}]))
    with pytest.raises(rpeak.InputError, match="no array of numbers"):
        rpeak.read(tmp_path / "a.npy", fs=250)


@given(
    form=st.sampled_from(["16", "32", "61", "80", "160", "212"]),
    per_frame=st.lists(st.integers(1, 3), min_size=1, max_size=3),
    offset=st.sampled_from(["", "+24"]),
    scale=st.sampled_from(["200 12 1024", "0 12 0", "1.5e2(-7)/uV 12 3", "-80.25/mV 16 -5"]),
    start=st.integers(0, 40),
)
def test_plain_wfdb_is_exactly_as_the_package_reads_it(
    tmp_path, form, per_frame, offset, scale, start
):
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
def test_real_wfdb_records_agree_too(data, name):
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
