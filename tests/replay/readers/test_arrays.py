"""MATLAB variables and workbooks."""

import zipfile

import numpy as np
import pytest
from scipy.io import savemat

import rpeak
from replay.readers import list_contents
from tests.replay.readers.layouts import assert_reads, one_lead, pulse, two_leads, write_xlsx

ECG, PULSE, TIMES = one_lead(250), pulse(250), np.arange(2000) / 250


def cells(*items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


@pytest.mark.parametrize(
    "variables",
    [
        {"ppg": PULSE, "ecg": ECG, "Fs": 250, "heart_rate": 71},
        {"ppg": pulse(50), "ekg": ECG[:, None], "fs_ppg": 50, "fs_ekg": 250, "ecg_peaks": TIMES},
        {"t": TIMES, "x": ECG, "y": PULSE},
        {"data": np.column_stack([TIMES, PULSE, ECG])},
        {"s": {"name": "Private Person", "ecg": {"signal": ECG, "sampleRate": 250}}},
        {
            "data": [ECG[::-1], 1000 * ECG],
            "labels": ["EMG", "ECG"],
            "units": "uV",
            "hdr": {"fs": 250},
        },
        {
            "ft": {
                "trial": cells(np.array([PULSE, ECG])),
                "label": cells("Cz", "EKG"),
                "fsample": 250,
            }
        },
        {"Ch3": {"title": "ECG", "interval": 0.004, "values": ECG / 1000, "units": "volt"}},
    ],
    ids=["plain", "two rates", "unnamed", "matrix", "nested", "labels", "FieldTrip", "Spike2"],
)
def test_the_ecg_among_matlab_variables(tmp_path, variables):
    savemat(tmp_path / "a.mat", variables, do_compression=True)
    assert_reads(rpeak.read(tmp_path / "a.mat"), ECG, 250)
    assert "Private" not in str(list_contents(tmp_path / "a.mat"))


def test_two_ecgs_are_two_recordings_but_two_leads_are_one(tmp_path):
    path = tmp_path / "a.mat"
    savemat(path, {"ecg_rest": ECG, "ecg_task": 2 * ECG, "ppg": PULSE, "fs": 250})
    with pytest.raises(rpeak.InputError, match=r"--ecg from ecg_rest \(0\), ecg_task \(1\)$"):
        rpeak.read(path)
    assert list_contents(path).recordings == ["ecg_rest", "ecg_task"]
    assert_reads(rpeak.read(path, ecg="task"), 2 * ECG, 250)
    assert_reads(rpeak.read(path, leads="ppg"), PULSE, 250)
    savemat(path, {"II": ECG, "V5": two_leads(250)[:, 1], "fs": 250})
    assert_reads(rpeak.read(path), two_leads(250), 250)
    savemat(path, {"ppg": PULSE, "emg": ECG, "fs": 250})
    with pytest.raises(rpeak.InputError, match=r"no ECG among .*ppg.*emg"):
        rpeak.read(path)


def test_matlab_7_3_with_a_struct_and_a_cell_of_names(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        for name in ("EMG", "ECG"):
            file[f"#refs#/{name}"] = np.array([[ord(each)] for each in name], "u2")
            file[f"#refs#/{name}"].attrs["MATLAB_class"] = np.bytes_("char")
        names = [[file[f"#refs#/{name}"].ref] for name in ("EMG", "ECG")]
        file.create_dataset("rec/labels", data=names, dtype=h5py.ref_dtype)
        file["rec/data"], file["rec/srate"] = [ECG[::-1], ECG], [[250.0]]
        file["rec/ecg"] = h5py.ExternalLink("other.h5", "/")
    assert_reads(rpeak.read(tmp_path / "a.mat"), ECG, 250)


def test_the_sheet_that_holds_the_ecg(tmp_path):
    pytest.importorskip("python_calamine")

    def sheet(name, values):
        return [["Session 1"], ["Time (s)", name], *zip(TIMES, values, strict=True)]

    sheets = {"Notes": [["Private Person"]], "A": sheet("Pulse", PULSE), "B": sheet("ECG", ECG)}
    assert_reads(rpeak.read(write_xlsx(tmp_path / "a.xlsx", sheets)), ECG, 250)
    path = write_xlsx(tmp_path / "a.xlsx", sheets | {"C": sheet("ECG", 2 * ECG)})
    assert list_contents(path).recordings == ["B", "C"]
    assert_reads(rpeak.read(path, ecg="C"), 2 * ECG, 250)


def test_an_opendocument_sheet_with_times_of_day(tmp_path):
    pytest.importorskip("python_calamine")
    body = "".join(
        f'<table:table-row><table:table-cell office:value-type="time" '
        f'office:time-value="PT08H00M{time:06.3f}S"/><table:table-cell office:value-type="float" '
        f'office:value="{mv}"/></table:table-row>'
        for time, mv in zip(TIMES, ECG, strict=True)
    )
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="S">{body}</table:table>')
    assert_reads(rpeak.read(tmp_path / "a.ods"), ECG, 250)
