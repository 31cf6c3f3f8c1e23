"""Small detectors whose behaviour a test steers through the samples' values."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import rpeak

RAISE, DISORDER, WAIT, SLOW = 5, 6, 7, 8


class Marks(rpeak.Detector):
    """A beat is a sample of exactly 1 in the first lead."""

    trace_names = ("doubled",)

    def detect(self, samples):
        if self.tracing:
            self.trace = samples[:, :1] * 2
        marks = (np.flatnonzero(samples[:, 0] == 1) + self.position).tolist()
        return [rpeak.Peak(mark, mark, confidence=0.5) for mark in marks]


class Moody(Marks):
    """Raises, goes out of order, waits for a file or dawdles, at the values that say so."""

    @dataclass(frozen=True)
    class Settings:
        gate: str = ""

    def detect(self, samples):
        if RAISE in samples:
            raise RuntimeError("out of\nluck")
        if DISORDER in samples:
            return [rpeak.Peak(self.position + 10**6, self.position)]
        while WAIT in samples and not Path(self.settings.gate).exists():
            time.sleep(0.01)
        if SLOW in samples:
            time.sleep(0.01)
        return super().detect(samples)


class Yielding(Moody):
    gives_way = True


class Heavy(Moody):
    """Keeps 200 kB for each lead."""

    def __init__(self, fs, n_leads=1, **settings):
        super().__init__(fs, n_leads, **settings)
        self.ballast = np.ones((n_leads, 25_000))


class Holding(Marks):
    """Calibrates on its first 1000 samples, and then gives their beats."""

    calibrating = True
    calibration_s = 4.0
    held = ()

    def detect(self, samples):
        self.held = [*self.held, *super().detect(samples)]
        last = self.position + len(samples) - 1
        self.calibrating = last < 999
        return [] if self.calibrating else self._release(999)

    def finish(self):
        return self._release(self.position - 1)

    def _release(self, now):
        held, self.held = self.held, ()
        return [rpeak.Peak(p.sample, max(p.sample, now), late=p.sample < now) for p in held]
