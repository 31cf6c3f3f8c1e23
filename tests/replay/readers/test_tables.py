import gzip
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpeak
from replay.readers import open_recording
from tests.replay.readers.layouts import (
    assert_reads,
    muscle,
    one_lead,
    pulse,
    two_leads,
    write,
)
from tests.replay.readers.layouts import rows as rows_of


def clock(start, seconds, form):
    return (start + timedelta(seconds=seconds + 0.0005)).strftime(form)[:-3]


STAMPS = {
    "time (s)": lambda s: f"{s:.3f}",
    "TIME": lambda s: f"{s + 12.5:.4f}",
    "Zeit [ms]": lambda s: f"{1000 * s:.0f}",
    "timestamp": lambda s: f"{1704182400 * 10**9 + round(s * 1e9)}",
    "t": lambda s: f"{1704182400_000 + 1000 * s:.0f}",
    "micros": lambda s: f"{1e6 * s:.0f}",
    "Clock": lambda s: clock(datetime(2024, 1, 1, 23, 59, 56), s, "%H:%M:%S.%f"),
    "date": lambda s: clock(datetime(2024, 1, 1, 23, 59, 56), s, "%Y-%m-%dT%H:%M:%S.%f"),
}


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    delimiter=st.sampled_from([",", ";", "\t", "   "]),
    has_decimal_comma=st.booleans(),
    title=st.sampled_from([[], ["Ruhe-EKG, Übung 2", ""], ["# recorded at home", "# by me"]]),
    has_units_row=st.booleans(),
    case=st.sampled_from([str, str.upper, str.lower]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_dress_of_a_table_reads_the_same(
    tmp_path, encoding, delimiter, has_decimal_comma, title, has_units_row, case, newline
):
    signal = two_leads(360)
    rows = [
        [f"{i / 360:.4f}", f"{1000 * a:.1f}", f"{1000 * b:.1f}"] for i, (a, b) in enumerate(signal)
    ]
    if has_decimal_comma and delimiter != ",":
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    names, units = [case(name) for name in ("Time", "MLII", "V5")], ["s", "µV", "µV"]
    joined = [f"{name} ({unit})" for name, unit in zip(names, units, strict=True)]
    header = [names, units] if has_units_row else [joined]
    lines = map(delimiter.join, header + rows)
    recording = rpeak.read(
        write(tmp_path / "t.csv", title, lines, encoding=encoding, newline=newline)
    )
    assert_reads(recording, signal, 360)
    assert recording.leads == names[1:]


@pytest.mark.parametrize("fs", [130, 360, 500])
@pytest.mark.parametrize("name", STAMPS)
def test_the_rate_and_a_gap_come_from_any_time_column(tmp_path, name, fs):
    signal = one_lead(fs).copy()
    signal[300:450] = np.nan
    rows = (f"{STAMPS[name](i / fs)},{mv}" for i, mv in enumerate(signal) if not np.isnan(mv))
    assert_reads(rpeak.read(write(tmp_path / "t.csv", f"{name},ecg", rows)), signal, fs)


@given(seed=st.integers(0, 1000), jitter=st.floats(0, 0.4))
def test_jitter_makes_no_gap(tmp_path, seed, jitter):
    signal = one_lead(250)
    times = (
        np.arange(len(signal)) + np.random.default_rng(seed).uniform(-jitter, jitter, 2000)
    ) / 250
    rows = (f"{time + 1:.5f},{mv}" for time, mv in zip(times, signal, strict=True))
    assert_reads(rpeak.read(write(tmp_path / "t.csv", "time,ecg", rows)), signal, 250)


def test_a_polar_log_with_ragged_rows(tmp_path):
    signal = one_lead(130)
    rows = (
        f"{STAMPS['timestamp'](i / 130)},{mv}" + ",74,811" * (i % 130 == 0)
        for i, mv in enumerate(signal)
    )
    assert_reads(rpeak.read(write(tmp_path / "t.csv", "time,ecg,hr,rr", rows)), signal, 130)


def test_polar_sensor_logger(tmp_path):
    signal, start = one_lead(130), datetime(2024, 1, 2, 8)
    header = "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]"
    rows = (
        f"{clock(start, i // 73 * 73 / 130, '%Y-%m-%dT%H:%M:%S.%f')};"
        f"{599616000000000000 + round(i / 130 * 1e9)};{i / 0.13:.6f};{1000 * mv:.0f}"
        for i, mv in enumerate(signal)
    )
    assert_reads(rpeak.read(write(tmp_path / "t.txt", header, rows)), signal, 130)


def test_physionets_text_export(tmp_path):
    signal = two_leads(360)
    rows = (f"'0:{i / 360:06.3f}',{a},{b}" for i, (a, b) in enumerate(signal))
    path = write(tmp_path / "t.csv", "'Elapsed time','MLII','V5'", "'hh:mm:ss.mmm','mV','mV'", rows)
    assert_reads(rpeak.read(path), signal, 360)


@pytest.mark.parametrize("line", ["# fs = 360", "Sampling rate: 360 Hz", "Abtastrate;360"])
def test_a_rate_stated_above_the_table(tmp_path, line):
    path = write(tmp_path / "t.txt", line, map(str, one_lead(360)))
    assert_reads(rpeak.read(path), one_lead(360), 360)


def test_counts_need_a_rate_and_the_index_is_no_lead(tmp_path):
    signal = two_leads(360)
    rows = (f"{i},{i % 256},{200 * a + 1024:.0f}" for i, (a, _) in enumerate(signal))
    path = write(tmp_path / "t.csv", rows)
    with pytest.raises(rpeak.InputError, match="--fs"):
        rpeak.read(path)
    recording = rpeak.read(path, fs=360)
    assert recording.signal.shape == (len(signal), 1)
    assert np.corrcoef(recording.signal[:, 0], signal[:, 0])[0, 1] > 0.999
    assert "--units" in open_recording(path, fs=360).description
    with pytest.raises(rpeak.InputError, match="not a signal"):
        rpeak.read(path, fs=360, leads=[0])


def test_empty_cells_are_missing_samples_and_an_empty_row_is_nothing(tmp_path):
    signal = two_leads(250).copy()
    signal[100:103, 0] = np.nan
    frame = pd.DataFrame({"time": np.arange(2000) / 250, "II": signal[:, 0], "V5": signal[:, 1]})
    lines = frame.to_csv().splitlines()
    path = write(tmp_path / "t.csv", lines[:50], "", ",,,", lines[50:], "End of record")
    assert_reads(rpeak.read(path), signal, 250)


def test_a_row_of_dashes_is_no_sample_and_a_bad_cell_costs_no_earlier_row(tmp_path):
    signal = two_leads(250).copy()
    rows = [f"{i / 250},{a},{b}" for i, (a, b) in enumerate(signal)]
    rows[2], rows[900] = f"0.008,{signal[2, 0]},ERR", f"inf,{signal[900, 0]},inf"
    signal[[2, 900], 1] = np.nan
    assert_reads(rpeak.read(write(tmp_path / "t.csv", "time,II,V5", "-,-,-", rows)), signal, 250)


def test_options_overrule_the_file_and_say_so(tmp_path):
    signal = two_leads(250)
    rows = (f"{i / 250},{a},{b}" for i, (a, b) in enumerate(signal))
    path = write(tmp_path / "t.csv", "time,II,V5", rows)
    assert_reads(rpeak.read(path, 500, leads="v5", units="V"), 1000 * signal[:, 1], 500)
    assert "though the source says 250 Hz" in open_recording(path, fs=500).description


def test_an_unclear_ecg_column_names_the_option(tmp_path):
    noise = np.random.default_rng(0).normal(size=(2000, 2))
    path = write(tmp_path / "t.csv", "a,b", (f"{a},{b}" for a, b in noise))
    with pytest.raises(rpeak.InputError, match=r"cannot tell.*a \(0\), b \(1\).*--leads"):
        rpeak.read(path, fs=250)


def test_a_gzipped_table_and_a_truncated_one(tmp_path):
    packed = gzip.compress("\n".join(map(str, one_lead(250))).encode())
    (tmp_path / "t.gz").write_bytes(packed)
    assert_reads(rpeak.read(tmp_path / "t.gz", fs=250), one_lead(250), 250)
    (tmp_path / "t.gz").write_bytes(packed[:-200])
    with pytest.raises(rpeak.InputError, match="truncated"):
        rpeak.read(tmp_path / "t.gz", fs=250)


def test_a_long_table_comes_in_blocks_with_every_gap_in_place(tmp_path):
    signal = np.tile(one_lead(250), 300)
    signal[[*range(262_000, 262_300), *range(500_000, 500_010)]] = np.nan
    frame = pd.DataFrame({"time": np.arange(len(signal)) / 250, "ecg (mV)": signal})
    frame.dropna().to_csv(tmp_path / "t.csv", index=False)
    source = open_recording(tmp_path / "t.csv")
    assert max(map(len, source.blocks())) < len(signal) / 10
    assert_reads(source.load(), signal, 250)


@given(
    content=st.binary(max_size=200)
    | st.text("0123456789.,;-e \n\t\"':#", max_size=200).map(str.encode)
)
def test_any_bytes_give_a_recording_or_one_line(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content)
    try:
        assert rpeak.read(tmp_path / "t.csv", fs=250).signal.ndim == 2
    except rpeak.InputError as error:
        assert str(error).startswith(str(tmp_path)) and "\n" not in str(error)


@pytest.mark.parametrize("cell", ["#DIV/0!", "#WERT!", "Err:502", "1.#QNAN", "about 0.04"])
@pytest.mark.parametrize("row", [0, 700])
def test_a_spoilt_cell_costs_one_sample_and_moves_none(tmp_path, cell, row):
    signal = one_lead(250).copy()
    cells = [*signal[:row], cell, *signal[row + 1 :]]
    signal[row] = np.nan
    path = write(tmp_path / "t.txt", "ECG\tEMG", rows_of(cells, muscle(250)))
    assert_reads(rpeak.read(path, fs=250), signal, 250)


@pytest.mark.parametrize("form", ["({})", "{}-"])
def test_negative_numbers_as_accountants_write_them(tmp_path, form):
    cells = [form.format(-mv) if mv < 0 else mv for mv in one_lead(250)]
    assert_reads(rpeak.read(write(tmp_path / "t.txt", rows_of(cells)), fs=250), one_lead(250), 250)


@pytest.mark.parametrize(
    ("delimiter", "decimal"), [(",", "."), (", ", "."), (";", ","), (" ", ",")]
)
def test_samples_on_one_line(tmp_path, delimiter, decimal):
    def line(values):
        return delimiter.join(str(value).replace(".", decimal) for value in values)

    path = write(tmp_path / "t.csv", f"[{line(one_lead(250))}]")
    assert_reads(rpeak.read(path, fs=250), one_lead(250), 250)
    write(path, "# fs = 250", line(["PPG", *pulse(250)]), line(["ECG", *one_lead(250)]))
    assert_reads(rpeak.read(path), one_lead(250), 250)


def test_a_clock_that_steps_back_and_swapped_packets(tmp_path):
    signal, times = one_lead(250), np.arange(2000) / 250
    path = write(tmp_path / "t.txt", "time\tecg", rows_of(times - 1.5 * (times > 4), signal))
    assert_reads(rpeak.read(path), signal, 250)
    order = np.r_[:500, 550:600, 500:550, 600:2000]
    write(path, "time\tecg", rows_of(times[order], signal[order]))
    assert_reads(rpeak.read(path), signal, 250)


def test_units_in_the_cells(tmp_path):
    lines = (f"{4 * i} ms,{1000 * mv:.0f}µV" for i, mv in enumerate(one_lead(250)))
    assert_reads(rpeak.read(write(tmp_path / "t.csv", "a,b", lines)), one_lead(250), 250)
