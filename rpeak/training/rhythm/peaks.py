"""Peaks from detectors of every temper, so that no model leans on one detector's habits."""

import numpy as np
from numpy.random import Generator
from scipy import signal as dsp
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from detectors.base import Peak, Samples
from detectors.registry import create_detector

EAGER = "eager"
_SHARES = {"net": 0.5, "shannon": 0.17, "ica": 0.08, EAGER: 0.25}


def any_detector(rng: Generator) -> str:
    return str(rng.choice(list(_SHARES), p=list(_SHARES.values())))


def find_peaks(rng: Generator, name: str, samples: Samples, fs: float) -> list[Peak]:
    if name == EAGER:
        return _eager_peaks(rng, samples, fs)
    detector = create_detector(name, fs, samples.shape[1])
    return detector.process(samples) + detector.flush()


def _eager_peaks(rng: Generator, samples: Samples, fs: float) -> list[Peak]:
    """What a simple plug-in would give: the larger swings of any signal, at whole samples."""
    band_hz = [rng.choice([1, 5, 8]), min(rng.choice([15, 30]), 0.45 * fs)]
    sections = dsp.butter(1, band_hz, "band", fs=fs, output="sos")
    passed = dsp.sosfiltfilt(sections, np.nan_to_num(samples, posinf=0, neginf=0), axis=0)
    if rng.random() < 0.4:
        passed = np.gradient(passed, axis=0)
    size = uniform_filter1d(np.abs(passed).sum(axis=1), max(1, int(rng.choice([0, 0.06]) * fs)))
    height = rng.uniform(0.3, 0.6) * maximum_filter1d(size, int(2.5 * fs))
    found = dsp.find_peaks(size, height=height, distance=rng.uniform(0.2, 0.35) * fs)[0]
    delay = int(rng.uniform(0.01, 0.2) * fs)
    return [Peak(sample, sample + delay) for sample in found.tolist()]
