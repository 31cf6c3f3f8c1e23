import numpy as np
import pytest
import wfdb

from rpeak import InputError
from rpeak.evaluation.annotations import find_annotator, read_reference


def annotate(folder, symbols, annotator="atr", **options):
    """Write a mark every 100 samples."""
    samples = 100 * np.arange(1, len(symbols) + 1)
    wfdb.wrann("rec", annotator, samples, list(symbols), write_dir=str(folder), **options)
    return folder / "rec"


def test_only_beat_symbols_are_beats(tmp_path):
    reference = read_reference(annotate(tmp_path, "+N~V|/x"))
    assert reference.beats.tolist() == [200, 400, 600]
    assert reference.symbols == ["N", "V", "/"]
    assert reference.left_out == []


def test_flutter_is_left_out_to_the_end_if_it_never_stops(tmp_path):
    closed, unclosed = read_reference(annotate(tmp_path, "N[!!]N[!")).left_out
    assert closed == (200, 500)
    assert unclosed[0] == 700 and unclosed[1] > 10**12


@pytest.mark.parametrize("symbols", ["(N)(t)(N)", "N)(t)(N)("])
def test_outlined_waves_leave_the_unmarked_edges_out(tmp_path, symbols):
    head, tail = read_reference(annotate(tmp_path, symbols)).left_out
    assert (head, tail[0]) == ((0, 99), 901)


def test_annotations_at_their_own_rate_are_brought_to_the_signals(tmp_path):
    assert read_reference(annotate(tmp_path, "NN", fs=1000), fs=250).beats.tolist() == [25, 50]


@pytest.mark.parametrize("name", ["rec", "rec.hea", "rec.dat"])
def test_the_annotator_is_found_by_itself_or_named(tmp_path, name):
    assert find_annotator(tmp_path / name) is None
    annotate(tmp_path, "NN", "qrs")
    annotate(tmp_path, "N", "ref")
    assert len(read_reference(tmp_path / name).beats) == 1
    assert len(read_reference(tmp_path / name, "qrs").beats) == 2


def test_a_missing_or_damaged_file_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"no annotation file .*rec\.atr"):
        read_reference(tmp_path / "rec")
    (tmp_path / "rec.atr").write_bytes(b"\x01\x02\x03")
    with pytest.raises(InputError, match="cannot read"):
        read_reference(tmp_path / "rec")


def test_a_file_cut_short_is_refused(tmp_path):
    file = annotate(tmp_path, "NNNNNN").with_suffix(".atr")
    file.write_bytes(file.read_bytes()[:6])
    with pytest.raises(InputError, match="cut short"):
        read_reference(tmp_path / "rec")


def test_a_real_record(data):
    assert len(read_reference(data / "mitdb/100").beats) == 2273
    assert len(read_reference(data / "mitdb/207").left_out) == 6
