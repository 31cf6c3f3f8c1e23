"""An example plug-in: a beat is a spike that stands out from the signal on both its sides."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d
from scipy.signal import find_peaks

import rpeak


class SpikeDetector(rpeak.Detector):
    suits = "showing how a plug-in is written"
    calibration_s = 2.0

    @dataclass(frozen=True)
    class Settings:
        threshold: float = 0.25

    def __init__(self, fs, n_leads=1, **settings):
        super().__init__(fs, n_leads, **settings)
        self.recent, self.heights, self.last = np.empty((0, n_leads)), [], -fs

    def detect(self, samples):
        # Searching at fixed places in the stream makes the peaks the same for any chunking.
        step, seen, peaks = round(self.fs / 4), self.position, []
        for part in np.split(samples, range(step - seen % step, len(samples), step)):
            self.recent = np.vstack([self.recent, np.where(np.isinf(part), np.nan, part)])
            self.recent, seen = self.recent[-10 * step :], seen + len(part)
            if seen % step == 0 and seen >= self.calibration_s * self.fs:
                peaks += self.search(seen - 1, wait_s=0.2)
        return peaks

    def finish(self):
        return list(self.search(self.position - 1, wait_s=0))

    def search(self, now, wait_s):
        side, refractory = round(0.025 * self.fs), 0.17 * self.fs
        smooth = convolve1d(self.recent, np.hanning(2 * side + 1), axis=0)[side:-side]
        rise = smooth[side:] - smooth[:-side]
        spike = np.nansum(-rise[:-side] * rise[side:], axis=1)
        # The floor keeps noise out during a pause, and sinks in case the beats have shrunk.
        floor = np.median(self.heights or 0) / (40 * (now + 1 - self.last) / self.fs)
        least = max(floor, self.settings.threshold * spike.max(initial=0))
        for index in find_peaks(spike, height=least, distance=refractory)[0].tolist():
            sample = now + 1 - len(spike) - 2 * side + index
            if self.last + refractory < sample <= now - wait_s * self.fs:
                self.last, self.heights = sample, [*self.heights[-30:], spike[index]]
                yield rpeak.Peak(sample, decided=now, late=now - sample > 0.5 * self.fs)
