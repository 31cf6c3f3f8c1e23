import pytest

from detectors.errors import InputError
from detectors.registry import BUILT_IN, available, create_detector, detector_class
from examples.plugin.rpeak_spike import SpikeDetector
from tests.plug_ins import SPIKE, declare_plug_ins


def test_a_class_is_named_by_its_module_and_takes_settings():
    detector = create_detector(SPIKE, fs=250, n_leads=2, threshold="0.5")
    assert type(detector) is SpikeDetector
    assert (detector.fs, detector.n_leads, detector.settings.threshold) == (250, 2, 0.5)


def test_an_entry_point_adds_a_name_but_cannot_take_a_built_in_one(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(declare_plug_ins(tmp_path, mine=SPIKE, ica=SPIKE))
    assert detector_class("mine") is SpikeDetector
    assert available()["ica"] == BUILT_IN["ica"]


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        ("nothing", "unknown detector 'nothing'; choose from ica, shannon"),
        ("no_such_module:Thing", "cannot load .*ModuleNotFoundError"),
        ("json:Nothing", "cannot load .*AttributeError"),
        ("json:JSONDecoder", "not a detector"),
        ("json:loads", "not a detector"),
        (":", "cannot load"),
    ],
)
def test_a_wrong_name_is_refused(name, complaint):
    with pytest.raises(InputError, match=complaint):
        detector_class(name)
