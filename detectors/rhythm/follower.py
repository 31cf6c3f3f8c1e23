"""`Rhythm` follows any detector's peaks, and says what they are worth."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from detectors.base import Detector, Peak, Samples, as_samples
from detectors.rhythm.findings import (
    GOOD,
    NOISY,
    NORMAL,
    PREMATURE,
    UNKNOWN,
    UNUSABLE,
    VENTRICULAR,
    Beat,
    Finding,
    Forecast,
    Label,
    QualityChange,
)
from detectors.rhythm.forecast import Forecaster
from detectors.rhythm.templates import Templates
from detectors.rhythm.trace import RING_ROWS, ROW_HZ, Trace

LABEL_DELAY_S = 0.096
WARM_UP_S = 5.0
"""A clean signal has proved itself by then. Until it has, its quality is `unusable`."""

_TICK_S = 0.25
_PIECE_ROWS = 512
_OLDEST_ROWS = RING_ROWS - 2 * _PIECE_ROWS


class Rhythm:
    """Gives each peak a quality and, on request, a label and a forecast of the next.

    It is causal and chunk-invariant. `labelling` and `forecasting` may be switched between calls.
    """

    def __init__(self, fs: float, n_leads: int, time_scale: float = 1.0) -> None:
        self.labelling = False
        self.forecasting = False
        self.quality = UNUSABLE
        self._fs, self._n_leads, self._time_scale = fs, n_leads, time_scale
        self._forecaster: Forecaster | None = None
        self._forecast_samples = 0
        self._trace = Trace(fs, n_leads, time_scale)
        self._templates = Templates(self._trace.ring)
        self._label_delay = int(LABEL_DELAY_S * time_scale * fs)
        self._tick = self._next_tick = max(1, round(_TICK_S * time_scale * fs))
        self._piece = max(1, int(_PIECE_ROWS / self._trace.rows_per_sample))
        self._undecided: deque[Peak] = deque()
        self._unfinished: deque[Peak] = deque()
        self._last_row = -math.inf
        self._intervals: deque[float] = deque(maxlen=9)
        self._recent: deque[float] = deque([0.0] * 3, maxlen=3)

    def process(self, samples: ArrayLike, peaks: Sequence[Peak]) -> list[Finding]:
        """Take a chunk and the peaks decided in it. Return the findings in order of `decided`."""
        chunk = as_samples(samples, self._n_leads)
        findings = self.judge(chunk, peaks)
        if self.forecasting and (forecasts := self.forecast(chunk, peaks)):
            findings += forecasts
            findings.sort(key=lambda finding: finding.decided)
        return findings

    def judge(self, samples: ArrayLike, peaks: Sequence[Peak]) -> list[Finding]:
        """The first half of `process`: all but the forecasts."""
        chunk, trace = as_samples(samples, self._n_leads), self._trace
        findings: list[Finding] = []
        self._undecided.extend(peaks)
        if len(chunk) <= self._piece:
            trace.extend(chunk)
            if self._undecided or self._unfinished or trace.n_samples > self._next_tick:
                self._catch_up(findings)
        else:
            for start in range(0, len(chunk), self._piece):
                trace.extend(chunk[start : start + self._piece])
                self._catch_up(findings)
        return findings

    def forecast(self, samples: Samples, peaks: Sequence[Peak]) -> list[Forecast]:
        """The second half, on the same chunk. After chunks that it missed, it starts afresh."""
        start = self._trace.n_samples - len(samples)
        if self._forecaster is None or start != self._forecast_samples:
            self._forecaster = Forecaster(self._fs, self._n_leads, self._time_scale, start=start)
        self._forecast_samples = self._trace.n_samples
        return self._forecaster.process(samples, peaks)

    def flush(self, peaks: Sequence[Peak] = ()) -> list[Finding]:
        """Take the detector's last peaks. A beat that the end cuts short is labelled `Q`."""
        findings: list[Finding] = []
        self._undecided.extend(peaks)
        self._catch_up(findings)
        last = self._trace.n_samples - 1
        while self._undecided:
            self._announce(self._undecided.popleft(), last, findings)
        if self.labelling:
            findings += [Label(p.sample, max(last, p.decided), UNKNOWN) for p in self._unfinished]
        self._unfinished.clear()
        return findings

    def _catch_up(self, findings: list[Finding]) -> None:
        """Do what has fallen due, in order. No step reads a row from after its own time."""
        undecided, unfinished = self._undecided, self._unfinished
        while True:
            decided = undecided[0].decided if undecided else math.inf
            whole = unfinished[0].sample + self._label_delay if unfinished else math.inf
            now = int(min(decided, whole, self._next_tick))
            if now >= self._trace.n_samples:
                return
            if now == whole:
                self._label(
                    unfinished[0], now, self._finish(unfinished.popleft(), now, findings), findings
                )
            elif now == decided:
                self._announce(undecided.popleft(), now, findings)
            else:
                self._next_tick += self._tick
                if self._trace.newest_row(now) - self._last_row > 2.5 * ROW_HZ:
                    self._set_quality(UNUSABLE, now, findings)

    def _announce(self, peak: Peak, now: int, findings: list[Finding]) -> None:
        position, newest = peak.position * self._trace.rows_per_sample, self._trace.newest_row(now)
        is_kept = newest - position < _OLDEST_ROWS
        likeness = self._templates.likeness(position, newest) if is_kept else None
        if peak.sample + self._label_delay > now:
            findings.append(Beat(peak, self.quality, likeness))
            self._unfinished.append(peak)
            return
        label = self._finish(peak, now, findings) if is_kept else UNKNOWN
        findings.append(Beat(peak, self.quality, likeness))
        self._label(peak, now, label, findings)

    def _label(self, peak: Peak, now: int, label: str, findings: list[Finding]) -> None:
        if self.labelling:
            findings.append(Label(peak.sample, now, label))

    def _finish(self, peak: Peak, now: int, findings: list[Finding]) -> str:
        templates, position = self._templates, peak.position * self._trace.rows_per_sample
        newest = self._trace.newest_row(peak.sample + self._label_delay)
        interval = min(max(position - self._last_row, 1), 500)
        self._last_row = position
        self._intervals.append(interval)
        earliness = math.log(interval / sorted(self._intervals)[len(self._intervals) // 2])
        likeness = templates.likeness(position, newest)
        templates.sort(position, newest, earliness)
        is_sharp = templates.own.shape[3] > 0.3 and templates.clarity > 0.15
        self._recent.append(templates.nearest_likeness * is_sharp)
        if sorted(self._recent)[1] < 0.85:
            self._set_quality(UNUSABLE, now, findings)
            return UNKNOWN
        self._set_quality(GOOD if templates.clarity > 0.4 else NOISY, now, findings)
        templates.vouch()
        if likeness is not None and likeness < 0.7:
            return VENTRICULAR
        return PREMATURE if earliness < -0.2 else NORMAL

    def _set_quality(self, quality: str, now: int, findings: list[Finding]) -> None:
        if quality != self.quality:
            self.quality = quality
            findings.append(QualityChange(now, quality))


def follow(
    detector: Detector,
    blocks: Iterable[ArrayLike],
    labelling: bool = False,
    forecasting: bool = False,
) -> Iterator[Finding]:
    """Run a fresh detector and its rhythm over a whole recording."""
    rhythm = Rhythm(detector.fs, detector.n_leads, detector.time_scale)
    rhythm.labelling, rhythm.forecasting = labelling, forecasting
    for block in blocks:
        samples = as_samples(block, detector.n_leads)
        yield from rhythm.process(samples, detector.process(samples))
    yield from rhythm.flush(detector.flush())


def warm_up() -> None:
    """Run every compiled step but the forecaster's, so that no live stream waits for one."""
    fs, beats = 250, range(100, 1200, 200)
    wave = np.zeros((2000, 1), np.float32)
    wave[beats] = 1
    rhythm = Rhythm(fs, 1)
    rhythm.labelling = True
    rhythm.process(wave, [Peak(sample, sample + 5) for sample in beats])
