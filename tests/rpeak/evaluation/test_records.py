import pytest

from rpeak import InputError
from rpeak.evaluation.records import find_records


@pytest.fixture
def folder(tmp_path):
    """Finding records opens none, so these hold nothing."""
    for name in ("a.hea", "a.atr", "b.1.hea", "b.1.ref", "c.hea", "c.mine", "d.hea"):
        (tmp_path / name).write_text("x")
    (tmp_path / "d.atr").touch()
    return tmp_path


def test_records_without_annotations_are_left_out_with_a_note(folder, caplog):
    assert find_records(folder) == {"a": folder / "a.hea", "b.1": folder / "b.1.hea"}
    assert "having no annotations: c, d" in caplog.text
    assert list(find_records(folder, annotator="mine")) == ["c"]


def test_records_are_chosen_by_name_or_by_list(folder):
    (folder / "TEST").write_text("# held out\nb.1\n\nc\n")
    assert list(find_records(folder, ["c", "a.hea"])) == ["c", "a"]
    assert list(find_records(folder, ["TEST", "c", "a"])) == ["b.1", "c", "a"]
    assert list(find_records(folder, [str(folder / "TEST")])) == ["b.1", "c"]


def test_a_folder_of_patients_is_searched(tmp_path):
    for patient in ("p1", "p2"):
        (tmp_path / patient).mkdir()
        (tmp_path / patient / "s.hea").write_text("x")
        (tmp_path / patient / "s.atr").write_text("x")
    assert list(find_records(tmp_path)) == ["p1/s", "p2/s"]


@pytest.mark.parametrize("name", ["a", "a.hea", "a.dat"])
def test_a_single_record_stands_for_itself(folder, name):
    assert find_records(folder / name) == {"a": folder / "a.hea"}


@pytest.mark.parametrize(
    ("path", "options", "complaint"),
    [
        ("nowhere", {}, "neither a folder nor a WFDB record"),
        ("empty", {}, "no WFDB records"),
        (".", {"annotator": "xyz"}, r"no record .* annotation file \(\.xyz\)"),
        (".", {"names": ["z"]}, "no record or list of records 'z'"),
        (".", {"names": ["d.atr"]}, "lists no records"),
        ("a", {"names": ["a"]}, "single record"),
    ],
)
def test_a_mistake_is_named(folder, path, options, complaint):
    (folder / "empty").mkdir()
    with pytest.raises(InputError, match=complaint):
        find_records(folder / path, **options)
