"""BIOPAC, LabChart, Shimmer, BioSPPy and OpenSignals' HDF5."""

import struct

import numpy as np
import pytest
from scipy.io import savemat

import rpeak
from replay.readers import list_ecgs, open_recording
from tests.replay.readers.layouts import (
    assert_is_shaped,
    assert_reads,
    muscle,
    one_lead,
    pulse,
    rows,
    with_gap,
    write,
)


def test_acq_with_a_rate_and_a_scale_for_each_channel(tmp_path):
    pytest.importorskip("bioread")
    fast, slow = np.round(1000 * muscle(1000)), np.round(1000 * one_lead(500))
    content = struct.pack("<hiihhhd", 0, 42, 2976, 2, 0, 0, 1.0).ljust(2976, b"\0")
    for name, counts, divider in [(b"EMG100C", fast, 1), (b"ECG100C", slow, 2)]:
        fields = struct.pack("<ih40s22x20sidd", 256, 0, name, b"mV", len(counts), 0.001, 0.5)
        content += fields.ljust(250, b"\0") + struct.pack("<h4x", divider)
    samples = np.column_stack([fast[::2], slow, fast[1::2]]).astype("<i2").tobytes()
    (tmp_path / "a").write_bytes(
        content + struct.pack("<6h", 4, 0, 2, 2, 2, 2) + samples + bytes(8)
    )
    assert_reads(rpeak.read(tmp_path / "a"), one_lead(500) + 0.5, 500)
    both = rpeak.read(tmp_path / "a", leads="ECG100C,EMG100C")
    assert both.fs == 1000
    np.testing.assert_allclose(both.signal[::2, 0], one_lead(500) + 0.5)


@pytest.mark.parametrize("delimiter", ["\t", ","])
@pytest.mark.parametrize("has_time", [False, True])
def test_biopac_text_has_its_names_above_and_counts_that_are_no_sample(
    tmp_path, delimiter, has_time
):
    header = ["x.acq", "Recording on: 2024-01-02 08:00:00", "2 msec/sample", "2 channels"]
    header += ["EMG, X, EMG2-R", "", "ECG (.5 - 35 Hz)", "Volts"]
    columns = [
        ["min", "", *np.round(np.arange(4000) / 30_000, 4)],
        ["CH1", "4000 samples", *muscle(500)],
        ["CH13", "4000 samples", *one_lead(500) / 1000],
        [""] * 4002,
    ]
    path = write(tmp_path / "t.txt", header, rows(*columns[not has_time :], delimiter=delimiter))
    assert_reads(rpeak.read(path), one_lead(500), 500)


def test_biopac_text_with_a_slower_ecg_between_empty_cells(tmp_path):
    cells = [cell for mv in one_lead(250) for cell in (mv, "")]
    header = ["x.acq", "2 msec/sample", "2 channels", "EMG", "mV", "ECG", "mV", "CH1\tCH2"]
    path = write(tmp_path / "t.txt", header, "4000\t2000", rows(muscle(500), cells))
    assert_reads(rpeak.read(path), one_lead(250), 250)


def test_biopac_for_matlab(tmp_path):
    data = np.column_stack([pulse(500), one_lead(500)])
    described = {"labels": ["PPG100C", "ECG100C"], "units": ["Volts", "mV"], "isi_units": "ms"}
    savemat(tmp_path / "a.mat", {"data": data, "isi": 2, **described})
    assert_reads(rpeak.read(tmp_path / "a.mat"), one_lead(500), 500)


def labchart_block(ecg, start_s=None, unit="mV", fs=400, columns=("time",)):
    header = [f"Interval=\t{1000 / fs} ms", "TimeFormat=\tStartOfBlock", "ChannelTitle=\tEMG\tECG"]
    header += [] if start_s is None else [f"ExcelDateTime=\t{45293 + start_s / 86400:.16e}\tday"]
    header += ["Range=\t5.000 mV\t10.000 V", f"UnitName=\t*\t{unit}"]
    before = {"time": np.arange(len(ecg)) / fs, "date": ["1/2/2024"] * len(ecg)}
    lines = rows(*(before[name] for name in columns), muscle(fs)[: len(ecg)], ecg)
    lines[5] += "\t#* eyes closed, trial 2 "
    return header + lines


@pytest.mark.parametrize("columns", [(), ("time",), ("time", "date")])
@pytest.mark.parametrize("decimal", ".,")
def test_labchart_text_keeps_the_pause_between_blocks(tmp_path, columns, decimal):
    signal = one_lead(400)
    lines = labchart_block(signal[:1500], 0, columns=columns)
    lines += labchart_block(np.round(1000 * signal[1620:]), 4.05, "µV", columns=columns)
    path = write(tmp_path / "t.txt", [x.replace(".", decimal) for x in lines], encoding="cp1252")
    assert_reads(rpeak.read(path), with_gap(signal, 1500, 1620), 400)


def test_labchart_blocks_with_no_clock_or_another_rate_are_not_simply_joined(tmp_path):
    path = write(tmp_path / "t.txt", labchart_block(one_lead(400)), labchart_block(one_lead(400)))
    assert "unstated length taken as 1 s" in open_recording(path).description
    assert np.isnan(rpeak.read(path).signal).sum() == 400
    write(path, labchart_block(one_lead(400), 0), labchart_block(one_lead(250), 60, fs=250))
    assert list_ecgs(path) == ["block 1", "block 2"]
    assert_reads(rpeak.read(path, ecg="block 2"), one_lead(250), 250)


@pytest.mark.parametrize("version", ["4", "5"])
def test_labchart_for_matlab_in_16_bits_with_a_block_that_lacks_the_ecg(tmp_path, version):
    counts = np.round(1000 * one_lead(400)) - 7
    variables = {
        "data": np.concatenate([np.zeros(100), counts[:1500], counts[1620:]]).astype("i2"),
        "datastart": [[1, 1, -1], [101, -1, 1601]],
        "dataend": [[100, 10, -1], [1600, -1, 3180]],
        "samplerate": [[40, 40, 0], [400, 0, 400]],
        "scaleunits": np.full((2, 3), 1e-6),
        "scaleoffset": np.full((2, 3), 7),
        "unittextmap": [[1, 1, -1], [1, -1, 1]],
        "blocktimes": 739253 + np.array([0, 3.8, 4.05]) / 86400,
    }
    texts = {"titles": ["Pulse", "ECG  "], "unittext": "V"}
    variables = {
        name: np.asarray(x, None if name == "data" else float) for name, x in variables.items()
    }
    savemat(tmp_path / "a", variables | texts, appendmat=False, format=version)
    assert_reads(rpeak.read(tmp_path / "a"), with_gap(one_lead(400), 1500, 1620), 400)


def test_labcharts_older_export_for_matlab(tmp_path):
    variables = {
        "data": np.array([pulse(400), one_lead(400)]),
        "ticktimes": np.arange(3200) / 400,
        "titles": ["Pulse", "ECG  "],
        "units": ["V ", "mV"],
    }
    savemat(tmp_path / "a.mat", {f"{name}_block1": value for name, value in variables.items()})
    assert_reads(rpeak.read(tmp_path / "a.mat"), one_lead(400), 400)


def test_shimmer_whose_device_is_called_ecg(tmp_path):
    names = ["Timestamp_Unix", "PPG_A13", "ECG_RESP_24BIT", "ECGtoHR_LL_RA", "ECG_LL-RA_24BIT"]
    header = ["\t".join(f"My_ECG_{name}_CAL" for name in names), "ms\tmV\tmV\tBPM\tmV"]
    times = 1.7e12 + np.arange(2048) / 0.256
    path = write(
        tmp_path / "t.csv", '"sep=\t"', header, rows(times, *[pulse(256)] * 3, one_lead(256))
    )
    assert_reads(rpeak.read(path), one_lead(256), 256)


def test_shimmer_with_four_rows_prefers_calibrated_columns(tmp_path):
    ticks, signal = 128 * np.arange(2048), one_lead(256)
    columns = [
        ["Shimmer", "Timestamp", "RAW", "no units", *ticks],
        ["Shimmer", "ECG LL-RA", "RAW", "no units", *np.round(9000 * signal)],
        ["Shimmer", "Timestamp", "CAL", "mSecs", *ticks / 32.768],
        ["Shimmer", "ECG LL-RA", "CAL", "mVolts*", *signal],
    ]
    assert_reads(rpeak.read(write(tmp_path / "t.dat", rows(*columns))), signal, 256)
    assert_is_shaped(rpeak.read(write(tmp_path / "t.dat", rows(*columns[:2]))), signal, 256)


def test_biosppy(tmp_path):
    header = ["# Simple Text Format", "# Sampling Rate (Hz):= 500.00", "# Units:= V\tuV"]
    body = rows(muscle(500), np.round(1000 * one_lead(500)))
    path = write(tmp_path / "t.txt", header, "# Labels:= EMG\tECG", body)
    assert_reads(rpeak.read(path), one_lead(500), 500)


def test_opensignals_hdf5_with_two_devices_and_lost_samples(tmp_path):
    h5py = pytest.importorskip("h5py")
    kept = np.r_[:700, 705:8000]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for address, sensor in [("00:01", b"EDA"), ("00:02", b"ECGBIT")]:
            device = file.create_group(address)
            device.attrs.update(
                {"sampling rate": 1000, "resolution": [4, 1, 10], "device": "bitalino"}
            )
            device["raw/nSeq"] = kept[:, None] % 16
            device["raw/channel_2"] = np.round(one_lead(1000)[kept, None] / 3 * 1024 + 512)
            device["raw/channel_2"].attrs.update({"sensor": np.bytes_(sensor), "label": "A2"})
    assert_reads(rpeak.read(tmp_path / "a.h5"), with_gap(one_lead(1000), 700, 705), 1000)


def test_labchart_text_with_a_slower_ecg_between_empty_cells(tmp_path):
    cells = [cell for mv in one_lead(200) for cell in (mv, "NaN")]
    assert_reads(rpeak.read(write(tmp_path / "t.txt", labchart_block(cells))), one_lead(200), 200)


def test_old_biopac_text_with_no_heads(tmp_path):
    header = ["x.acq", "2,5 msec/sample", "2 channels", "EMG", "mV", "ECG", "mV"]
    path = write(tmp_path / "t.txt", header, rows(muscle(400), one_lead(400)))
    assert_reads(rpeak.read(path), one_lead(400), 400)
