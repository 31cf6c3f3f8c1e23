"""What the four classic detectors share in Python: calibration, recovery and a stream's end."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from itertools import repeat
from typing import Any, ClassVar

import numpy as np

from detectors.base import Detector, Peak, Samples, as_samples
from detectors.classic.acceptance import Rules, start_acceptor
from detectors.classic.conditioning import CELL, start_conditioner
from detectors.classic.mixing import LEAD
from detectors.classic.scan import PATIENCE_S, PAUSED, UPKEEP_S
from detectors.classic.survey import Heartbeat, survey
from detectors.compiled import Records
from detectors.settings import require_range, setting

_NEVER = 2**62
_LOWEST_RATE = 100.0
"""With fewer rows a second, mains hum would alias into the QRS complex's band."""
_RETRY_S = 0.5
_HISTORY_S = 7.0
_T_WAVE_S = 0.45
_RUN_OUT_S = 0.7


@dataclass(frozen=True)
class ClassicSettings:
    mains_hz: float | None = setting(None, "mains frequency to remove; none removes 50 and 60 Hz")
    calibration_s: float = setting(3.0, "seconds of signal to learn the size of a beat from")

    def __post_init__(self) -> None:
        require_range(self, "mains_hz", 40, 70)
        require_range(self, "calibration_s", 2, 60)


class ClassicDetector(Detector):
    """Holds rows back until they show a heartbeat, calibrates on them, then goes over them.

    It does the same whenever beats stop coming, so that it recovers from a change of gain or
    leads, but stays silent through asystole.
    """

    Settings: ClassVar[Any] = ClassicSettings
    layout: ClassVar[np.dtype]
    """The state record, which has a `scan.SCAN` named `scan`."""
    rules: ClassVar[Rules]
    max_rate: ClassVar[float] = 260.0
    """Faster input is averaged down to about this many rows a second."""

    def __init__(self, fs: float, n_leads: int = 1, **settings: Any) -> None:
        super().__init__(fs, n_leads, **settings)
        self._step = max(1, min(math.ceil(self.fs / self.max_rate), int(self.fs / _LOWEST_RATE)))
        self._rate = self.fs / self._step
        self.calibration_s = self.settings.calibration_s
        self.calibrating = True
        self._window_rows = self._rows(max(self.calibration_s, _HISTORY_S))
        self._history = np.zeros((1 << self._window_rows.bit_length(), self.n_leads), CELL)
        self._leads = np.zeros(self.n_leads, LEAD)
        # Kernels get the array: numba takes a lone record at many times the cost.
        self._states = np.zeros(1, self.layout)
        self._keep_views()
        self._flushed_at = 0
        self._waiting_since = 0
        self._start_scan()

    @abstractmethod
    def _advance(self, states: Records, leads: Records, history: Records, samples: Samples) -> int:
        """Run `scan.next_row` to its end, and return `scan.take_news`."""

    @abstractmethod
    def _restart(self, window: Records, heartbeat: Heartbeat) -> None:
        """Set the method's own state, to go over `window`, whose levels have just been learnt."""

    def detect(self, samples: Samples) -> list[Peak]:
        news = self._advance(self._states, self._leads, self._history, samples)
        peaks = self._attend(samples, news) if news else []
        if self.calibrating:
            waited = self.position + len(samples) - self._waiting_since
            self.calibration_progress = min(1.0, waited / (self._due - self._waiting_since))
        return peaks

    def will_block(self, n_samples: int) -> bool:
        if self.position + n_samples < self._due:
            return False
        # Each beat puts it off. Looking only now keeps that work out of the beat's way.
        self._note_due()
        return self.position + n_samples >= self._due

    def finish(self) -> list[Peak]:
        """Calibrate on what there is, then let the filters run out as they would in a gap."""
        if self._flushed_at == self.position:
            return []
        self._flushed_at = self.position
        if self.calibrating:
            self._calibrate(is_last_chance=True)
        gap = as_samples(np.full((round(_RUN_OUT_S * self.fs), self.n_leads), np.nan), self.n_leads)
        self._scan["lost_row"] = self._scan["conditioner"]["n_rows"] + self._rows(PATIENCE_S)
        self._scan["review_row"] = _NEVER
        peaks = self._attend(gap, self._advance(self._states, self._leads, self._history, gap))
        self._scan["n_padded"] += len(gap)
        last = self.position - 1
        return [
            Peak(min(peak.sample, last), last, late=peak.late)
            for peak in peaks
            if peak.sample <= last + self._step
        ]

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        """A deep copy's views must look at its own state."""
        vars(self).update(attributes)
        self._keep_views()

    def _keep_views(self) -> None:
        self._state = self._states[0]
        self._scan = self._state["scan"]
        self._queue = self._scan["queue"]

    def _rows(self, seconds: float) -> int:
        return max(1, round(seconds * self._rate))

    def _start_scan(self) -> None:
        scan, channels = self._scan, self._leads["channel"]
        start_conditioner(
            scan["conditioner"], channels, self.fs, self._step, self.settings.mains_hz
        )
        start_acceptor(scan["acceptor"], self.rules, self._rate)
        scan["rate"], scan["row"] = self._rate, -1
        scan["upkeep_rows"] = self._rows(UPKEEP_S)
        scan["lost_row"] = int(self.calibration_s * self.fs) // self._step - 1
        scan["review_row"], scan["last_outsize_row"] = _NEVER, -np.inf
        self._note_due()

    def _attend(self, samples: Samples, news: int) -> list[Peak]:
        """Collect the queued beats, and see the chunk through its pauses."""
        scan = self._scan
        peaks = self._read_queue(news % PAUSED)
        while news >= PAUSED:
            is_up_to_date = scan["row"] + 1 == scan["conditioner"]["n_rows"]
            if is_up_to_date and scan["row"] >= min(scan["lost_row"], scan["review_row"]):
                self._calibrate(is_last_chance=False)
            news = self._advance(self._states, self._leads, self._history, samples)
            peaks += self._read_queue(news % PAUSED)
            self._note_due()
        return peaks

    def _read_queue(self, count: int) -> list[Peak]:
        samples, decided, late = self._queue[:, :count].tolist()
        return list(map(Peak, samples, decided, repeat(None), map(bool, late)))

    def _note_due(self) -> None:
        """Keep at hand how many samples the stream will have at the next calibration."""
        scan = self._scan
        due_row = int(min(scan["lost_row"], scan["review_row"]))
        self._due = (due_row + 1) * self._step - int(scan["n_padded"])

    def _calibrate(self, is_last_chance: bool) -> None:
        scan = self._scan
        n_rows = int(scan["conditioner"]["n_rows"])
        first = self._window_start(n_rows)
        window = self._history.take(np.arange(first, n_rows), axis=0, mode="wrap")
        scan["lost_row"] = max(scan["lost_row"], n_rows + self._rows(_RETRY_S))
        scan["review_row"] = _NEVER
        heartbeat = survey(window["slope"].astype(float), self._rate, is_last_chance)
        if heartbeat is None:
            if self.calibrating:
                self.detail = "no usable heartbeat in the calibration window; calibrating again"
                self._waiting_since = n_rows * self._step - int(scan["n_padded"])
            return
        self._leads["level"], self._leads["noise"] = heartbeat.levels, heartbeat.noise
        self._leads["energy_total"] = heartbeat.levels * heartbeat.noise * scan["upkeep_rows"]
        self._leads["weight"] = np.divide(
            1,
            heartbeat.levels * self.n_leads,
            where=heartbeat.levels > 0,
            out=np.zeros(self.n_leads),
        )
        acceptor = scan["acceptor"]
        acceptor["interval"], acceptor["noise"] = heartbeat.interval, 0
        acceptor["runner_up"]["strength"] = 0
        scan["row"], scan["upkeep_row"], scan["energy"] = first - 1, first, 0
        scan["is_calibrated"], scan["is_level_stale"] = True, False
        self._restart(window, heartbeat)
        self.calibrating, self.calibration_progress, self.detail = False, 1.0, ""

    def _window_start(self, n_rows: int) -> int:
        """The oldest stored row; or, if beats were lost, the first after the last one's T wave."""
        scan = self._scan
        oldest = max(0, n_rows - self._window_rows)
        if n_rows <= scan["lost_row"]:
            return oldest
        return int(max(oldest, scan["acceptor"]["last"]["row"] + self._rows(_T_WAVE_S)))
