"""Whatever is done to a text format's file, it gives a recording or one line."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import rpeak
from tests.replay.readers.layouts import one_lead, rows

COUNTS = np.round(2048 + 500 * one_lead(250)[:40]).astype(int)
TABLE = "\n".join(rows(range(40), COUNTS, COUNTS[::-1]))
TEXTS = [
    f"x\n4 msec/sample\n2 channels\nECG\nmV\nEMG\nmV\nsec\tCH1\tCH2\n\t40\t40\n{TABLE}",
    f"Interval=\t4 ms\nChannelTitle=\tECG\tEMG\nRange=\t2 mV\t2 V\n{TABLE}\n" * 2,
    f"# Sampling Rate (Hz):= 250\n# Labels:= N\tECG\tEMG\n{TABLE}",
    f"S_Timestamp_CAL\tS_ECG_LL-RA_24BIT_CAL\tS_PPG_CAL\nms\tmV\tmV\n{TABLE}",
    f"%OpenBCI Raw\n%Sample Rate = 250 Hz\nSample Index\tEXG Channel 0\tTimestamp\n{TABLE}",
    f"## Site\n# mark v1raw v2raw\n{TABLE}",
    "LogDataType = ECG\n" + "\n".join(rows(range(40), ["ECG1"] * 40, COUNTS)),
    f"1 1 2 40 280 5002 LOGVERSION 1 6002 {' '.join(map(str, COUNTS))} 5003\nECG  Freq Per: 0",
    ",".join(map(str, np.tile(COUNTS, 14))),
]
INSERTS = ["", "\n", "\t", ",", '"', "0", "9" * 30, "1e999", "-", "x", "nan", "\0", "#"]


@settings(max_examples=60)
@given(
    text=st.sampled_from(TEXTS),
    edits=st.lists(
        st.tuples(st.integers(0, 160), st.sampled_from([0, 1, 5, 9999]), st.sampled_from(INSERTS)),
        max_size=3,
    ),
)
def test_any_edit_gives_a_recording_or_one_line(tmp_path, text, edits):
    for at, n_cut, insert in edits:
        text = text[:at] + insert + text[at + n_cut :]
    (tmp_path / "t.txt").write_text(text)
    try:
        assert rpeak.read(tmp_path / "t.txt", fs=250).signal.ndim == 2
    except rpeak.InputError as error:
        assert str(error).startswith(str(tmp_path)) and "\n" not in str(error)
