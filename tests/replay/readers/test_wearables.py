"""Apple Watch and OpenSignals files."""

import zipfile

import numpy as np
import pytest

import rpeak
from replay.readers import list_ecgs, open_recording
from tests.replay.readers.layouts import (
    APPLE_HEADERS,
    apple_text,
    assert_reads,
    one_lead,
    opensignals_text,
)


@pytest.fixture
def export(tmp_path):
    with zipfile.ZipFile(tmp_path / "export.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("apple_health_export/export.xml", "<HealthData/>")
        for gain in (1, 2):
            name = f"apple_health_export/electrocardiograms/ecg_2024-01-0{gain}.csv"
            archive.writestr(name, apple_text(gain=gain))
    return tmp_path / "export.zip"


@pytest.mark.parametrize("language", APPLE_HEADERS)
def test_an_apple_ecg_in_any_language_keeps_its_owner_private(tmp_path, language):
    path = tmp_path / "ecg.csv"
    path.write_text(apple_text(language), encoding="utf-8")
    source = open_recording(path)
    assert_reads(source.load(), one_lead(512.5), 512.5)
    told = source.description.removeprefix(str(path)) + "".join(source.leads)
    assert "Private" not in told and "1961" not in told


@pytest.mark.parametrize("n_lines", range(1, 13))
def test_a_cut_off_apple_header_leaks_into_no_message(tmp_path, n_lines):
    path = tmp_path / "ecg.csv"
    path.write_text("".join(apple_text().splitlines(True)[:n_lines]), encoding="utf-8")
    with pytest.raises(rpeak.InputError) as caught:
        rpeak.read(path)
    told = str(caught.value).removeprefix(str(path))
    assert "Private" not in told and "1961" not in told


@pytest.mark.parametrize("is_unpacked", [False, True])
def test_a_health_export_lists_its_ecgs_and_gives_one(export, is_unpacked):
    if is_unpacked:
        with zipfile.ZipFile(export) as archive:
            archive.extractall(export := export.with_suffix(""))
    assert list_ecgs(export) == ["ecg_2024-01-01", "ecg_2024-01-02"]
    for choice in (1, "2024-01-02"):
        assert_reads(rpeak.read(export, ecg=choice), 2 * one_lead(512.5), 512.5)
    with pytest.raises(rpeak.InputError, match=r"2 recordings.*--ecg"):
        rpeak.read(export)
    assert len(list(export.parent.iterdir())) == 1 + is_unpacked


def test_a_truncated_or_oversized_archive_is_refused(export):
    export.write_bytes(export.read_bytes()[:-500])
    with pytest.raises(rpeak.InputError, match="truncated"):
        rpeak.read(export)
    with zipfile.ZipFile(export, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("electrocardiograms/ecg.csv", apple_text() + "0\n" * 10**7)
    with pytest.raises(rpeak.InputError, match="too large"):
        rpeak.read(export)


@pytest.mark.parametrize(
    ("fs", "devices"),
    [
        (1000, [["RAW", "ECG"]]),
        (100, [["ECGBIT", "EDA", "ACC"]]),
        (1000, [["EMG"], ["PZT", "ECG"]]),
    ],
)
def test_opensignals_finds_the_ecg_sensor(tmp_path, fs, devices):
    (tmp_path / "o.txt").write_text(opensignals_text(fs, devices))
    assert_reads(rpeak.read(tmp_path / "o.txt"), one_lead(fs), fs)


def test_opensignals_keeps_lost_samples_as_a_gap(tmp_path):
    (tmp_path / "o.txt").write_text(opensignals_text(1000, [["ECG"]], lost=slice(700, 705)))
    signal = one_lead(1000).copy()
    signal[700:705] = np.nan
    assert_reads(rpeak.read(tmp_path / "o.txt"), signal, 1000)
