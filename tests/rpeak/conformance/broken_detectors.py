"""The example plug-in, which conforms, and copies of it that each have one fault."""

import itertools
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from examples.plugin.rpeak_spike import SpikeDetector
from rpeak import Detector, Peak


def hearing(change):
    """A detector that changes its samples first."""

    class Changed(SpikeDetector):
        def detect(self, samples):
            return super().detect(change(samples))

    return Changed


def reporting(change):
    """A detector that reports `change(detector, peak)`, a list, in place of each peak."""

    class Changed(SpikeDetector):
        def search(self, now, wait_s):
            return [each for peak in super().search(now, wait_s) for each in change(self, peak)]

    return Changed


def taking(change):
    """A detector that goes round the base class's handling of input."""

    class Changed(SpikeDetector):
        def process(self, samples):
            return super().process(change(self, np.asarray(samples)))

    return Changed


class SearchesAtChunkEnds(SpikeDetector):
    def detect(self, samples):
        peaks = super().detect(samples)
        return peaks + list(self.search(self.position + len(samples) - 1, wait_s=0.2))


class KeepsTheCallersBuffer(SpikeDetector):
    previous = copy = None

    def detect(self, samples):
        is_intact = self.copy is None or np.array_equal(self.previous, self.copy, equal_nan=True)
        self.previous, self.copy = samples[:1], samples[:1].copy()
        return super().detect(samples) if is_intact else []


class RemembersEveryBeat(SpikeDetector):
    every = ()

    def detect(self, samples):
        peaks = super().detect(samples)
        self.every = [*self.every, *peaks]
        return peaks


class HoardsUntilTheFirstBeat(SpikeDetector):
    hoard = ()

    def detect(self, samples):
        self.hoard = () if self.heights else [*self.hoard, samples.copy()]
        return super().detect(samples)


class SlowsDown(SpikeDetector):
    def detect(self, samples):
        np.sin(np.arange(60 * self.position))
        return super().detect(samples)


class Offline(SpikeDetector):
    held = ()

    def detect(self, samples):
        self.held = [*self.held, *super().detect(samples)]
        return []

    def finish(self):
        peaks, self.held = [*self.held, *super().finish()], ()
        return [replace(peak, decided=self.position - 1, late=True) for peak in peaks]


class SharesItsBuffer(SpikeDetector):
    def __setattr__(self, name, value):
        setattr(type(self), name, value) if name == "recent" else super().__setattr__(name, value)


class InventsOverdueBeats(SpikeDetector):
    def search(self, now, wait_s):
        yield from super().search(now, wait_s)
        if now - self.last > 1.5 * self.fs:
            self.last = now - round(0.3 * self.fs)
            yield Peak(self.last, now)


class TakesJumpsForBeats(SpikeDetector):
    def detect(self, samples):
        jumps = np.abs(np.diff(np.nan_to_num(samples[:, 0], posinf=0))) > 0.7
        extra = [Peak(index, index) for index in (self.position + np.flatnonzero(jumps)).tolist()]
        return super().detect(samples) + extra


class GivesUpAfterAPause(SpikeDetector):
    def search(self, now, wait_s):
        return [] if now - self.last > 4 * self.fs else super().search(now, wait_s)


class NeverLowersItsThreshold(SpikeDetector):
    tallest = 0

    def search(self, now, wait_s):
        for peak in super().search(now, wait_s):
            self.tallest = max(self.tallest, self.heights[-1])
            if self.heights[-1] > self.tallest / 3:
                yield peak


class CountsEveryTallWave(Detector):
    def detect(self, samples):
        is_tall = samples[:, 0] > 0.8
        starts = self.position + np.flatnonzero(is_tall[1:] & ~is_tall[:-1])
        return [Peak(index, index) for index in starts.tolist()]


class RestsTooLong(SpikeDetector):
    reported = -np.inf

    def search(self, now, wait_s):
        for peak in super().search(now, wait_s):
            if peak.sample - self.reported > 0.55 * self.fs:
                self.reported = peak.sample
                yield peak


class LosesShortRecordings(SpikeDetector):
    calibration_s = 6.0

    def finish(self):
        return []


class LoopsOnSpikes(SpikeDetector):
    def detect(self, samples):
        while np.abs(samples).max() > 3:
            with suppress(Exception):
                np.sort(samples)
        return super().detect(samples)


class HoldsTheLockForEver(Detector):
    def detect(self, samples):
        return sum(itertools.count())


def _mute_if_rough(samples):
    return samples * (np.median(np.abs(np.diff(samples, axis=0))) < 0.1)


_ASSUMES_500_HZ = reporting(lambda self, peak: [Peak(round(peak.sample * 500 / self.fs), 0)])
_POSITION_BY_CHUNK = reporting(
    lambda self, peak: [replace(peak, position=peak.sample + 0.1 * (self.position > 0))]
)
_FIRST_LEAD_ONLY = hearing(lambda samples: samples[:, :1].repeat(samples.shape[1], axis=1))

FAULTS = {
    "causal": [reporting(lambda _, peak: [replace(peak, decided=peak.sample)])],
    "chunk-invariant": [SearchesAtChunkEnds, KeepsTheCallersBuffer, _POSITION_BY_CHUNK],
    "bounded memory": [RemembersEveryBeat, HoardsUntilTheFirstBeat],
    "bounded time": [SlowsDown],
    "nothing dropped at the start": [reporting(lambda _, peak: [peak] * (not peak.late)), Offline],
    "ordered": [
        reporting(lambda _, peak: [peak, peak]),
        reporting(lambda _, peak: [replace(peak, sample=np.int64(peak.sample))]),
        reporting(lambda _, peak: [replace(peak, confidence=7.0)]),
    ],
    "position": [
        reporting(
            lambda _, peak: [replace(peak, position=peak.sample + 0.49 * (-1) ** peak.sample)]
        ),
        reporting(lambda _, peak: [Peak(peak.decided, peak.decided, position=peak.decided + 0.3)]),
    ],
    "advances": [LoopsOnSpikes],
    "streams share no state": [SharesItsBuffer],
    "flat line": [InventsOverdueBeats],
    "flat line, then beats": [InventsOverdueBeats, GivesUpAfterAPause],
    "15 s of asystole": [InventsOverdueBeats, GivesUpAfterAPause],
    "stuck at the last value": [InventsOverdueBeats, GivesUpAfterAPause],
    "stuck at 5 mV": [TakesJumpsForBeats, GivesUpAfterAPause],
    "NaN stretch": [TakesJumpsForBeats, GivesUpAfterAPause],
    "infinite stretch": [TakesJumpsForBeats],
    "inverted": [hearing(lambda samples: samples.clip(min=0.4))],
    "raw counts with an offset": [hearing(lambda samples: samples.clip(-20, 20))],
    "volts": [hearing(lambda samples: samples.round(2))],
    "50 Hz hum": [hearing(_mute_if_rough)],
    "60 Hz hum": [hearing(_mute_if_rough)],
    "one lead flat": [_FIRST_LEAD_ONLY],
    "one lead NaN": [hearing(lambda samples: samples + 0 * samples.sum(axis=1, keepdims=True))],
    "one lead dies midway": [_FIRST_LEAD_ONLY],
    "fourfold drop in gain": [NeverLowersItsThreshold],
    "15 mV burst": [NeverLowersItsThreshold],
    "burst in calibration": [NeverLowersItsThreshold],
    "noise throughout calibration": [NeverLowersItsThreshold],
    "T waves as tall as R": [CountsEveryTallWave],
    "30 beats a minute": [InventsOverdueBeats],
    **{f"{bpm} beats a minute": [RestsTooLong] for bpm in (120, 200, 300)},
    **{f"sampled at {fs} Hz": [_ASSUMES_500_HZ] for fs in (100, 130, 257.3, 2000)},
    "5 s recording": [LosesShortRecordings],
    "empty chunks": [taking(lambda _, samples: samples - 0 * samples[0])],
    "integer input": [taking(lambda _, samples: np.multiply(samples, 0.5, out=samples))],
    "wrong number of leads": [taking(lambda self, samples: samples[:, : self.n_leads])],
    "one wild sample": [NeverLowersItsThreshold],
    "QRS of 30 ms": [hearing(lambda samples: median_filter(samples, (41, 1)))],
    "baseline on the rail": [hearing(lambda samples: samples * (np.ptp(samples[:50]) > 0))],
}
"""For each check, the detectors that it must catch."""
