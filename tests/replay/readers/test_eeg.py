"""What MNE opens, XDF's clocks and crashes, and OpenBCI."""

import struct

import numpy as np
import pytest
from scipy.io import savemat

import rpeak
from replay.readers import open_recording
from replay.readers.eeg.mne_raw import is_raw, open_raw
from tests.replay.readers.layouts import (
    assert_reads,
    chunk,
    muscle,
    one_lead,
    rows,
    with_gap,
    write,
    xdf_bytes,
)

ECG = one_lead(250)
MICROVOLTS = 1000 * np.column_stack([muscle(250), ECG])


@pytest.fixture
def mne():
    return pytest.importorskip("mne")


def test_brainvision_renamed_and_without_its_markers(tmp_path, mne):
    header = write(
        tmp_path / "new.vhdr",
        "Brain Vision Data Exchange Header File Version 1.0",
        ["[Common Infos]", "DataFile=old.eeg", "MarkerFile=old.vmrk", "DataFormat=BINARY"],
        ["DataOrientation=MULTIPLEXED", "NumberOfChannels=2", "SamplingInterval=4000"],
        ["[Binary Infos]", "BinaryFormat=INT_16"],
        ["[Channel Infos]", "Ch1=Cz,,0.5,µV", "Ch2=EKG,,0.5,µV"],
        encoding="cp1252",
    )
    with pytest.raises(rpeak.InputError, match=r"new\.eeg is missing"):
        rpeak.read(header)
    np.round(2 * MICROVOLTS).astype("<i2").tofile(tmp_path / "new.eeg")
    assert_reads(rpeak.read(tmp_path / "new.eeg"), ECG, 250)
    header.unlink()
    with pytest.raises(rpeak.InputError, match=r"new\.vhdr is missing"):
        rpeak.read(tmp_path / "new.eeg")


def test_eeglab_as_a_pair_and_in_epochs(tmp_path, mne):
    labels = np.array([("Cz",), ("ECG",)], [("labels", object)])
    eeg = {"srate": 250.0, "nbchan": 2, "pnts": 2000, "trials": 1, "xmin": 0, "event": []}
    eeg |= {"chanlocs": labels, "data": "a.fdt"}
    savemat(path := tmp_path / "a.set", {"EEG": eeg}, appendmat=False)
    with pytest.raises(rpeak.InputError, match=r"a\.fdt is missing"):
        rpeak.read(path)
    MICROVOLTS.astype("<f4").tofile(tmp_path / "a.fdt")
    assert_reads(rpeak.read(tmp_path / "a.fdt"), ECG, 250)
    savemat(path, {"EEG": eeg | {"trials": 4}}, appendmat=False)
    with pytest.raises(rpeak.InputError, match="epochs"):
        rpeak.read(path)


def test_a_raw_and_its_fif_file_go_by_the_channels_types(tmp_path, mne):
    info = mne.create_info(["X1", "EEG063"], 250, ["emg", "ecg"])
    raw = mne.io.RawArray(MICROVOLTS.T / 1e6, info, first_samp=500, verbose="error")
    raw.save(tmp_path / "a_raw.fif.gz", verbose="error")
    assert_reads(rpeak.read(tmp_path / "a_raw.fif.gz"), ECG, 250)
    raw.set_annotations(mne.Annotations(2, 1, "BAD_ACQ_SKIP"))
    assert is_raw(raw) and not is_raw(ECG)
    assert_reads(open_raw(raw).load(), with_gap(ECG, 500, 750), 250)
    with pytest.raises(rpeak.InputError, match="no ECG among X1"):
        open_raw(raw.pick("X1"))


def xdf_of(stamps, values, offsets=()):
    content = xdf_bytes(("belt", "ECG", 250, ["ch1"], stamps, 1000 * values[:, None]))
    return content + b"".join(chunk(4, struct.pack("<Idd", 1, *pair)) for pair in offsets)


@pytest.mark.parametrize("jump_s", [300, -4000])
@pytest.mark.parametrize("lost", [0, 250])
def test_xdf_offsets_make_up_for_a_reset_of_the_clock(tmp_path, jump_s, lost):
    def senders(seconds):
        return 5000 + seconds + jump_s * (seconds >= 4)

    kept = np.r_[:1000, 1000 + lost : 2000]
    offsets = [(senders(s), s - senders(s) + 9 * (s == 1.5)) for s in np.arange(0.5, 8)]
    (tmp_path / "a.xdf").write_bytes(xdf_of(senders(kept / 250), ECG[kept], offsets))
    assert_reads(rpeak.read(tmp_path / "a.xdf"), with_gap(ECG, 1000, 1000 + lost), 250)


def test_xdf_offsets_take_out_the_senders_drift(tmp_path):
    stamps = np.arange(20_000) / 250
    offsets = [(s, 7 + s / 1000) for s in range(0, 80, 5)]
    (tmp_path / "a.xdf").write_bytes(xdf_of(stamps, np.tile(ECG, 10), offsets))
    assert open_recording(tmp_path / "a.xdf").fs == pytest.approx(250 / 1.001, rel=1e-5)


@pytest.mark.parametrize("tail", [b"", bytes(5000)])
def test_an_xdf_that_a_crash_cut_off_is_read_up_to_there(tmp_path, tail):
    content = xdf_of(np.arange(2000) / 250, ECG)
    (tmp_path / "a.xdf").write_bytes(content + tail if tail else content[:-50])
    source = open_recording(tmp_path / "a.xdf")
    assert "cut off" in source.description
    assert_reads(source.load(), ECG[: 2000 if tail else 1500], 250)


def test_xdf_goes_on_after_damage_at_the_next_boundary(tmp_path):
    content, size = xdf_of(np.arange(2000) / 250, ECG), 16 + 13 * 500
    damage = b"\xff" * 9000 + chunk(5, bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4"))
    (tmp_path / "a.xdf").write_bytes(content[: -2 * size] + damage + content[-size:])
    assert_reads(rpeak.read(tmp_path / "a.xdf"), with_gap(ECG, 1000, 1500), 250)


@pytest.mark.parametrize("has_names", [True, False])
@pytest.mark.parametrize("lost", [3, 1024])
def test_openbci_goes_by_its_count_and_not_by_its_bursts(tmp_path, has_names, lost):
    signal = with_gap(np.tile(ECG, 3), 2400, 2400 + lost)
    kept = np.flatnonzero(np.isfinite(signal))
    stamps = 100 + (np.arange(len(kept)) // 120 * 120 + 120 + lost * (kept > 2400)) / 250
    clock = [f"08:{s // 60:02.0f}:{s % 60:06.3f}" for s in stamps]
    railed, still = [-187500.02] * len(kept), [0.0] * len(kept)
    names = ["Sample Index", *(f"EXG Channel {i}" for i in range(4)), "Accel", "Timestamp"]
    columns = kept % 256, railed, np.round(1000 * signal[kept]), railed, railed, still, clock
    header = ["%OpenBCI Raw EEG Data", "%Sample Rate = 250.0 Hz"] + [", ".join(names)] * has_names
    recording = rpeak.read(write(tmp_path / "t.txt", header, rows(*columns, delimiter=", ")))
    assert_reads(recording, signal, 250)
