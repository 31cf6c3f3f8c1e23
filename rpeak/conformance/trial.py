"""What every check works with: a simulated ECG, a fresh detector, and a judge of its beats."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.base import Detector, Peak, as_peaks
from replay.simulator import LEADS, simulate
from rpeak.evaluation.scoring import match

FS = 500.0
# Half of EC57's window, which at 300 beats a minute would take any instant for a beat.
TOLERANCE_S = 0.075
_LEAD_SETS = {1: ("ii",), 2: ("ii", "v5"), 12: LEADS}

_simulate = lru_cache(maxsize=8)(simulate)

Stretch = tuple[float, float]
"""From and to, in seconds."""


class Violation(Exception):
    """What the detector did wrong, in one line."""


@dataclass(frozen=True)
class Ecg:
    """A simulated signal, `(n, leads)`, and where each beat is in it, in samples."""

    signal: NDArray[Any]
    fs: float
    positions: NDArray[np.float64]

    @property
    def beats(self) -> NDArray[np.int64]:
        return np.round(self.positions).astype(np.int64)

    def rows(self, stretch: Stretch) -> slice:
        return slice(round(stretch[0] * self.fs), round(stretch[1] * self.fs))

    def lull_after(self, time_s: float) -> float:
        """The next quiet moment, between a T wave and the following P wave."""
        first, second = self.beats[self.beats > time_s * self.fs][:2]
        return float(first + 0.62 * (second - first)) / self.fs

    def silenced(self, stretch: Stretch, values: Any) -> "Ecg":
        """A copy in which a stretch holds `values`, and so no beats."""
        rows = self.rows(stretch)
        signal = self.signal.copy()
        signal[rows] = values
        outside = (self.beats < rows.start) | (self.beats >= rows.stop)
        return Ecg(signal, self.fs, self.positions[outside])


@dataclass(frozen=True)
class Trial:
    """One kind of detector, with its settings, on one number of leads."""

    create: Callable[[float, int], Detector]
    n_leads: int
    calibration_s: float

    @property
    def settled_s(self) -> float:
        """By now the detector has calibrated and seen a few more beats."""
        return max(self.calibration_s, 4) + 4

    def detector(self, fs: float = FS) -> Detector:
        return self.create(fs, self.n_leads)

    def ecg(self, seconds: float | None = None, fs: float = FS, **options: Any) -> Ecg:
        """A sinus rhythm, unless `options` for the simulator say otherwise."""
        options = {"seed": 1, "ectopic_fraction": 0} | options
        simulated = _simulate(seconds or self.settled_s + 6, fs, **options)
        columns = [LEADS.index(lead) for lead in _LEAD_SETS[self.n_leads]]
        return Ecg(simulated.signal[:, columns], fs, simulated.positions)

    def run(self, ecg: Ecg, chunks: Iterable[Any] | None = None) -> list[Peak]:
        """Every peak that a fresh detector gives, by default for the signal as one chunk."""
        detector = self.detector(ecg.fs)
        chunks = [ecg.signal] if chunks is None else chunks
        peaks = [peak for chunk in chunks for peak in detector.process(chunk)]
        return as_peaks(peaks + detector.flush())

    def expect_beats(
        self, ecg: Ecg, may_miss: Stretch | None = None, may_add: Stretch | None = None
    ) -> None:
        judge(ecg, self.run(ecg), may_miss, may_add)

    def expect_same_beats(self, ecg: Ecg, changed: NDArray[Any]) -> None:
        """Every beat is found in the changed signal too, where it was found before."""
        peaks, before = self.run(replace(ecg, signal=changed)), self.run(ecg)
        judge(ecg, peaks)
        judge(ecg, before)
        moved_s = np.abs(_samples(peaks) - _samples(before)).max() / ecg.fs
        require(moved_s <= 0.04, f"a beat moved by {1000 * moved_s:.0f} ms")


class Check(NamedTuple):
    """A named test, which raises `Violation`, and the numbers of leads that it runs on."""

    name: str
    test: Callable[[Trial], None]
    lead_counts: tuple[int, ...] = (1, 12)
    is_advice: bool = False
    """True if a sound detector may fall short of it. That is then a warning, and no failure."""


def require(condition: Any, complaint: str) -> None:
    if not condition:
        raise Violation(complaint)


def judge(
    ecg: Ecg, peaks: Sequence[Peak], may_miss: Stretch | None = None, may_add: Stretch | None = None
) -> None:
    """Demand every beat and nothing else, but for the stretches that allow a miss or an extra."""
    found = np.sort(_samples(peaks))
    beat_index, found_index = match(ecg.beats, found, TOLERANCE_S * ecg.fs)
    faults = {
        "missed": _outside(np.delete(ecg.beats, beat_index) / ecg.fs, may_miss),
        "false": _outside(np.delete(found, found_index) / ecg.fs, may_add),
    }
    complaints = [_listed(kind, times_s) for kind, times_s in faults.items() if len(times_s)]
    require(not complaints, "; ".join(complaints))


def _samples(peaks: Sequence[Peak]) -> NDArray[np.int64]:
    return np.array([peak.sample for peak in peaks], dtype=np.int64)


def _outside(times_s: NDArray[np.float64], stretch: Stretch | None) -> NDArray[np.float64]:
    return times_s[(times_s < stretch[0]) | (times_s > stretch[1])] if stretch else times_s


def _listed(kind: str, times_s: NDArray[np.float64]) -> str:
    shown = ", ".join(f"{time_s:.2f}" for time_s in times_s[:3])
    more = ", ..." if len(times_s) > 3 else ""
    return f"{len(times_s)} {kind} beat{'s' * (len(times_s) > 1)} (at {shown}{more} s)"
