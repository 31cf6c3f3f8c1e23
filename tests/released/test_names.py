"""The names that commit c37f9ec exported or showed its users."""

import pytest

import rpeak

EXPORTED = {
    *("BeatGroups", "Detector", "Event", "InputError", "Keys", "Peak", "Producer", "Recording"),
    *("check_detector", "create_detector", "detect", "group_beats", "read", "read_events"),
    *("setting", "subscribe", "subscribe_async"),
}


def test_every_export_is_still_there():
    assert EXPORTED <= set(rpeak.__all__) <= set(dir(rpeak))
    assert [getattr(rpeak, name).__name__ for name in rpeak.__all__] == rpeak.__all__


@pytest.mark.parametrize("name", ["ica", "shannon", "cluster", "knn", "net"])
def test_a_built_in_detector_by_its_module_and_class(name):
    by_class = rpeak.create_detector(f"detectors.{name}:{name.title()}Detector", 250)
    assert type(by_class) is type(rpeak.create_detector(name, 250))
