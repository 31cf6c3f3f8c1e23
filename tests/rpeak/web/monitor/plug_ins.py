"""Detectors with known habits, which also start in no time."""

import numpy as np

from detectors.base import Detector, Peak

MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"
THRESHOLD_MV = 0.6


class Prompt(Detector):
    """Takes the second lead's rise through a threshold for a beat, and says so 20 ms later."""

    trace_names = ("level", "lower", "upper")
    delay_s = 0.02
    every = 1

    def __init__(self, fs, n_leads=1):
        super().__init__(fs, n_leads)
        self._last_rise = -fs
        self._n_rises = 0
        self._pending = []

    def detect(self, samples):
        level = samples[:, min(1, self.n_leads - 1)]
        for index in (self.position + np.flatnonzero(level > THRESHOLD_MV)).tolist():
            if index - self._last_rise > 0.35 * self.fs:
                self._last_rise = index
                self._n_rises += 1
                if self._n_rises % self.every == 0:
                    self._pending.append(Peak(index, index + round(self.delay_s * self.fs)))
        if self.tracing:
            edge = np.full_like(level, THRESHOLD_MV)
            self.trace = np.column_stack([level, -edge, edge])
        due = [peak for peak in self._pending if peak.decided < self.position + len(samples)]
        del self._pending[: len(due)]
        return due


class Patchy(Prompt):
    """Slower, and misses every other beat."""

    trace_names = ()
    delay_s = 0.1
    every = 2


class Broken(Detector):
    def detect(self, samples):
        raise RuntimeError(MARKUP)
