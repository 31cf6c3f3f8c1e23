"""Load and compile detectors before the first stream needs them."""

import functools
import logging
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from detectors.base import Detector
from detectors.registry import BUILT_IN, detector_class
from streamer.text import printable
from streamer.worker.streams.stream import Factories

_FS = 250
_N_LEADS = 2

log = logging.getLogger(__name__)


def prepare(detectors: Mapping[str, Mapping[str, Any]]) -> Factories:
    """Return a factory for each detector, having run each once."""
    factories = {
        name: functools.partial(detector_class(name), **settings)
        for name, settings in detectors.items()
    }
    for name, factory in factories.items():
        try:
            _exercise(factory)
        except (Exception, SystemExit) as error:
            if name in BUILT_IN:
                raise
            # A plug-in may fail on this signal and still suit the user's streams.
            log.warning("%s failed on a trial signal: %s", name, printable(repr(error)))
    return factories


def _exercise(factory: Callable[[float, int], Detector]) -> None:
    detector = factory(_FS, _N_LEADS)
    time_s = np.arange(round((detector.calibration_s + 3) * _FS)) / _FS
    pulses = np.exp(-(((time_s % 0.8 - 0.4) / 0.015) ** 2))
    noise = np.random.default_rng(0).normal(0, 0.01, (len(time_s), _N_LEADS))
    signal = pulses[:, None] + noise
    detector.process(signal[:-_FS])
    detector.tracing = True
    detector.process(signal[-_FS:])
    detector.flush()
