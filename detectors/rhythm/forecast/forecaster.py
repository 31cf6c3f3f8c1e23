"""The forecaster: samples and any detector's peaks in, forecasts out."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from detectors.base import Peak
from detectors.rhythm.findings import Forecast
from detectors.rhythm.forecast.intervals import Intervals

P_WAVE_HORIZON_MS = 110.0
"""A pulse due no earlier than this before the R peak can wait for the P wave."""
TRUSTED_SPREAD_MS = 20.0
"""The largest spread at which a forecast from the P wave is worth a pulse."""


class Forecaster:
    """Causal and chunk-invariant. `start` is the index of the first sample that it is given."""

    def __init__(self, fs: float, n_leads: int, time_scale: float = 1.0, start: int = 0) -> None:
        self._time_scale = time_scale
        self._samples_per_ms = fs * time_scale / 1000
        self._intervals = Intervals()
        self._last: Peak | None = None

    def process(self, samples: ArrayLike, peaks: Sequence[Peak]) -> list[Forecast]:
        """Take a chunk and the peaks that were decided in it; return forecasts in order."""
        forecasts = []
        for peak in peaks:
            if self._last is not None:
                self._intervals.add((peak.position - self._last.position) / self._samples_per_ms)
            self._last = peak
            position = peak.position + self._intervals.expected_ms * self._samples_per_ms
            if position > peak.decided:
                spread_ms = self._intervals.spread_ms * self._time_scale
                forecasts.append(
                    Forecast(peak.sample, peak.decided, position, spread_ms, "intervals")
                )
        return forecasts
