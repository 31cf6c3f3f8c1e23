"""BIDS tables and scanners' logs."""

import gzip
import json

import numpy as np
import pytest

import rpeak
from replay.readers import open_recording
from tests.replay.readers.layouts import (
    assert_is_shaped,
    assert_reads,
    one_lead,
    pulse,
    rows,
    with_gap,
    write,
)

COUNTS = np.round(2048 + 500 * one_lead(400)).astype(int)


def test_bids_inherits_its_json_and_leaves_cardiac_in_doubt(tmp_path):
    (folder := tmp_path / "sub-01/func").mkdir(parents=True)
    table = folder / "sub-01_task-rest_physio.tsv.gz"
    table.write_bytes(gzip.compress("\n".join(rows(pulse(500), one_lead(500))).encode()))
    with pytest.raises(rpeak.InputError, match=r"physio\.json is missing"):
        rpeak.read(table)
    general = {"SamplingFrequency": 50, "Columns": ["respiratory", "cardiac"]}
    (tmp_path / "task-rest_physio.json").write_text(json.dumps(general))
    (tmp_path / "task-other_physio.json").write_text("not for this table")
    (own := folder / "sub-01_task-rest_physio.json").write_text('{"SamplingFrequency": 500}')
    assert_reads(rpeak.read(own), one_lead(500), 500)
    assert not open_recording(table).is_named_ecg
    own.write_text('{"cardiac": {"Description": "ECG, lead II"}}')
    assert open_recording(table).is_named_ecg
    own.write_text('{"cardiac": {"MeasureType": "PPG"}}')
    with pytest.raises(rpeak.InputError, match=r"no ECG among respiratory \(0\), cardiac"):
        rpeak.read(table)


@pytest.mark.parametrize("marks", [["mark"], ["mark", "mark2"]])
def test_philips_takes_the_filtered_leads_if_any_were_on(tmp_path, marks):
    def log(ecg):
        flags = [["0000", "000A"] * 1600] * len(marks)
        body = rows(ecg[::-1], ecg[::-1], ecg, ecg, pulse(400), *flags, delimiter=" ")
        heads = " ".join(["# v1raw v2raw  v1 v2  ppu", *marks])
        return write(tmp_path / "t.log", "## Site, Release r5 (SWID 1)", heads, body)

    assert_is_shaped(rpeak.read(log(COUNTS)), COUNTS, 500)
    assert "--fs 496" in open_recording(tmp_path / "t.log").description
    with pytest.raises(rpeak.InputError, match=r"no ECG among .*ppu"):
        rpeak.read(log(0 * COUNTS))


def pmu_log(path, start, samples, duration_ms=8000):
    numbers = list(map(str, samples))
    numbers[301:301] = ["5000", "6000", "5002 MSGTYPE 220 limit: 17,\n 5003 more 6002"]
    footer = ["ECG  Freq Per: 0 0", "LogStartMDHTime:  86399000"]
    footer += [f"LogStopMDHTime:   {duration_ms - 1000}", "6003"]
    return write(path, f"{start} {' '.join(numbers)} 5003", footer)


@pytest.mark.parametrize(("n_leads", "apart"), [(2, 8192), (4, 8192), (4, 150)])
def test_pmu_leads_take_turns_between_marks_and_messages(tmp_path, n_leads, apart):
    samples = (COUNTS[:, None] + apart * np.arange(n_leads)).ravel()
    start = "1 1 2 40 280 5002 LOGVERSION 3 6002"
    recording = rpeak.read(pmu_log(tmp_path / "a.ecg", start, samples))
    assert_is_shaped(recording, COUNTS, 400)
    np.testing.assert_allclose(recording.signal[:, 0], recording.signal[:, n_leads - 1])
    training = f"{start} {' '.join(map(str, samples[:400]))} 5002 uiHwRevisionPeru 0 6002"
    assert_is_shaped(
        rpeak.read(pmu_log(tmp_path / "a.ecg", training, samples, 16_000)), COUNTS, 200
    )


@pytest.mark.parametrize("start", ["1 2 40 280", "1 2 40 280 5002 LOGVERSION_PULS   1 6002"])
def test_a_pmu_pulse_log_is_no_ecg(tmp_path, start):
    with pytest.raises(rpeak.InputError, match="no ECG among PULS"):
        rpeak.read(pmu_log(tmp_path / "a.puls", start, COUNTS))


def test_cmrr_over_midnight_with_a_skipped_tic_a_gap_a_trigger_and_a_dead_lead(tmp_path):
    kept = np.r_[:100, 101:1000, 1200:3200]
    tics = (34_559_000 + kept) % 34_560_000
    lines = [f"  {tic}  ECG2  {count} " for tic, count in zip(tics, COUNTS[kept], strict=True)]
    lines += [f"  {tic}  ECG1  2048 " for tic in tics]
    lines.insert(50, f"  {tics[50]}  ECG2  2048  ECG_TRIGGER")
    header = ["LogDataType = ECG", "SampleTime  = 1", "", "ACQ_TIME_TICS  CHANNEL  VALUE  SIGNAL"]
    recording = rpeak.read(write(tmp_path / "t.log", header, lines))
    assert recording.leads == ["ECG2"]
    assert_is_shaped(recording, with_gap(COUNTS, 1000, 1200), 400)
