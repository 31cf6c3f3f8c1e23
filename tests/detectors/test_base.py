from dataclasses import dataclass, make_dataclass, replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from detectors.base import Detector, Peak, as_peaks
from detectors.errors import InputError


class Recorder(Detector):
    """Keeps its latest chunk, and calls that chunk's last sample a peak."""

    def detect(self, samples):
        self.chunk = samples
        last = self.position + len(samples) - 1
        return [Peak(last, last)]

    def finish(self):
        return [Peak(self.position, self.position)]


@pytest.mark.parametrize(
    "samples",
    [
        [[1, 2], [3, 4]],
        np.array([[1, 2], [3, 4]], dtype=np.int16),
        np.array([[1, 2], [3, 4]], dtype=">f4"),
        np.asfortranarray([[1.0, 2.0], [3.0, 4.0]]),
    ],
)
def test_any_array_arrives_as_read_only_float32_rows(samples):
    detector = Recorder(250, 2)
    detector.process(samples)
    assert detector.chunk.tolist() == [[1, 2], [3, 4]]
    assert detector.chunk.dtype == np.float32
    assert detector.chunk.flags.c_contiguous and not detector.chunk.flags.writeable


def test_the_callers_array_stays_writeable():
    samples = np.zeros((3, 1), dtype=np.float32)
    Recorder(250).process(samples)
    assert samples.flags.writeable


def test_a_value_too_large_for_float32_is_no_sample():
    detector = Recorder(250)
    detector.process([1e300])
    assert not np.isfinite(detector.chunk).any()


def test_indices_count_from_the_streams_start_and_empty_chunks_change_nothing():
    detector = Recorder(250)
    assert detector.flush() == []
    peaks = [detector.process(chunk) for chunk in (np.zeros(3), [], np.zeros((0, 1)), np.zeros(2))]
    assert peaks == [[Peak(2, 2)], [], [], [Peak(4, 4)]]
    assert detector.flush() == [Peak(5, 5)]


@pytest.mark.parametrize("shape", [(10,), (10, 3), (2, 10), (5, 2, 1)])
def test_the_wrong_shape_is_refused_and_costs_no_samples(shape):
    detector = Recorder(250, 2)
    with pytest.raises(InputError, match=r"give shape \(n, 2\)"):
        detector.process(np.zeros(shape))
    assert detector.position == 0


@pytest.mark.parametrize("samples", [["a"], [[1], [2, 3]], {"a": 1}])
def test_what_is_not_numbers_is_refused(samples):
    with pytest.raises(InputError, match="array of numbers"):
        Recorder(250).process(samples)


@pytest.mark.parametrize("fs", [0, -250, float("nan"), float("inf"), "250", None])
def test_a_bad_rate_is_refused(fs):
    with pytest.raises(InputError, match="fs is"):
        Recorder(fs)


@pytest.mark.parametrize("n_leads", [0, 65, 1.5, "2"])
def test_a_bad_number_of_leads_is_refused(n_leads):
    with pytest.raises(InputError, match="n_leads is"):
        Recorder(250, n_leads)


def test_a_position_rounds_to_its_sample_or_gives_way_to_it():
    peak = Peak(10, 12, position=np.float32(10.25))
    assert (peak.position, type(peak.position)) == (10.25, float)
    assert replace(peak, late=True).position == 10.25
    assert replace(peak, sample=11).position == Peak(11, 12).position == 11


@dataclass(frozen=True)
class TallPeak(Peak):
    height: float = 0.0

    def __post_init__(self):
        assert self.height == 3


class SlottedPeak(Peak):
    __slots__ = ()

    def __init__(self, sample):
        super().__init__(sample, sample + 2)


@pytest.mark.parametrize(
    "peak",
    [
        TallPeak(10, 12, None, False, 3.0),
        SlottedPeak(10),
        SimpleNamespace(sample=10, decided=12, confidence=None, late=False),
        SimpleNamespace(sample=10, decided=12, position="supine"),
    ],
)
def test_a_plug_ins_own_kind_of_peak_gets_a_position(peak):
    assert as_peaks([peak]) == [Peak(10, 12, position=10.0)]


def test_a_subclass_of_peak_has_a_position_of_its_own():
    noted = make_dataclass("Noted", [("note", str, "")], bases=(Peak,), frozen=True)
    assert (noted(10, 12).position, noted(10, 12, position=9.75).position) == (10, 9.75)


def test_missing_marks_of_frames_and_masked_arrays_are_no_sample():
    frame = pd.DataFrame({"i": pd.array([1, None], "Int64"), "ii": pd.array([2, 3], "Float64")})
    for samples in (frame, np.ma.masked_equal([[1, 2], [0, 3]], 0)):
        detector = Recorder(250, 2)
        detector.process(samples)
        np.testing.assert_array_equal(detector.chunk, [[1, 2], [np.nan, 3]])
