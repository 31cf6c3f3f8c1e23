from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from detectors.base import Detector
from detectors.errors import InputError
from detectors.settings import build_settings, require_positive, setting


@dataclass(frozen=True)
class Settings:
    window_s: float = setting(0.5, "the window")
    count: int = 3
    strict: bool = False
    model: str = ""
    limit_ms: float | None = None

    def __post_init__(self):
        require_positive(self, "window_s", "limit_ms")


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("window_s", "0.25", 0.25),
        ("window_s", 2, 2.0),
        ("window_s", np.float32(0.5), 0.5),
        ("count", "7", 7),
        ("count", 7.0, 7),
        ("strict", "Yes", True),
        ("strict", "false", False),
        ("strict", True, True),
        ("model", Path("mine.npz"), "mine.npz"),
        ("limit_ms", "30", 30.0),
        ("limit_ms", "none", None),
        ("limit_ms", None, None),
    ],
)
def test_a_value_takes_its_fields_type(name, given, expected):
    value = getattr(build_settings(Settings, {name: given}), name)
    assert (value, type(value)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("name", "given", "remedy"),
    [
        ("window_s", "wide", "a number"),
        ("window_s", "nan", "a number"),
        ("window_s", None, "a number"),
        ("window_s", 0, "above 0"),
        ("limit_ms", "-1", "above 0"),
        ("count", "2.5", "a whole number"),
        ("strict", "maybe", "true or false"),
        ("model", 3, "text"),
        ("colour", 1, "choose from window_s, count"),
    ],
)
def test_a_bad_setting_is_named_with_its_remedy(name, given, remedy):
    with pytest.raises(InputError, match=f"{name}.*{remedy}"):
        build_settings(Settings, {name: given})


def test_a_detector_without_settings_says_so():
    with pytest.raises(InputError, match="has none"):
        build_settings(Detector.Settings, {"colour": 1})
