"""Beat-by-beat scoring after ANSI/AAMI EC57."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpeak.evaluation.annotations import Reference

MATCH_WINDOW_S = 0.150
LEARNING_S = 300.0
LONG_RECORD_S = 600.0
HEADINGS = {
    "tp": "TP",
    "fp": "FP",
    "fn": "FN",
    "se": "Se",
    "ppv": "PPV",
    "f1": "F1",
    "der": "DER",
    "error_median_ms": "error",
    "error_p95_ms": "p95",
    "delay_median_ms": "delay",
    "delay_p95_ms": "p95",
}
"""A table's heading for each figure of `Score.summary`."""


@dataclass(frozen=True)
class Score:
    """Counts, and for each matched beat its times against the reference."""

    tp: int
    fp: int
    fn: int
    errors_ms: NDArray[np.float64]
    delays_ms: NDArray[np.float64]

    @property
    def f1(self) -> float | None:
        return percent(2 * self.tp, 2 * self.tp + self.fp + self.fn)

    def summary(self) -> dict[str, float | None]:
        """Rates are in percent. A figure that the counts leave undefined is None."""
        return {
            "tp": self.tp,
            "fp": self.fp,
            "fn": self.fn,
            "se": percent(self.tp, self.tp + self.fn),
            "ppv": percent(self.tp, self.tp + self.fp),
            "f1": self.f1,
            "der": percent(self.fp + self.fn, self.tp + self.fn),
            "error_median_ms": _percentile(np.abs(self.errors_ms), 50),
            "error_p95_ms": _percentile(np.abs(self.errors_ms), 95),
            "delay_median_ms": _percentile(self.delays_ms, 50),
            "delay_p95_ms": _percentile(self.delays_ms, 95),
        }


def score(
    reference: Reference,
    samples: ArrayLike,
    fs: float,
    n_samples: int,
    decided: ArrayLike | None = None,
) -> Score:
    """Score one record's detections. Offline detectors have no `decided`, and so no delay."""
    order = np.argsort(samples, kind="stable")
    found = np.asarray(samples, dtype=np.int64)[order]
    beat_index, found_index = match(reference.beats, found, MATCH_WINDOW_S * fs)
    # Matching comes first, so that a pair astride a left-out stretch's edge is no error.
    beat_counts = is_scored(reference.beats, reference, fs, n_samples)
    is_extra = is_scored(found, reference, fs, n_samples)
    is_extra[found_index] = False
    kept = beat_counts[beat_index]
    beats, found_index = reference.beats[beat_index[kept]], found_index[kept]
    delays = np.empty(0) if decided is None else np.asarray(decided)[order[found_index]] - beats
    return Score(
        tp=len(beats),
        fp=int(is_extra.sum()),
        fn=int(beat_counts.sum()) - len(beats),
        errors_ms=(found[found_index] - beats) * (1000 / fs),
        delays_ms=delays * (1000 / fs),
    )


def pool(scores: Iterable[Score]) -> Score:
    """Add up several records' counts."""
    scores = list(scores)
    return Score(
        tp=sum(each.tp for each in scores),
        fp=sum(each.fp for each in scores),
        fn=sum(each.fn for each in scores),
        errors_ms=np.concatenate([np.empty(0), *(each.errors_ms for each in scores)]),
        delays_ms=np.concatenate([np.empty(0), *(each.delays_ms for each in scores)]),
    )


def match(
    beats: NDArray[np.int64], found: NDArray[np.int64], window: float
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Pair two rising lists one to one, nearest pairs first. Return the indices into each."""
    low = np.searchsorted(found, beats - window, side="left")
    counts = np.searchsorted(found, beats + window, side="right") - low
    beat_index = np.repeat(np.arange(len(beats)), counts)
    found_index = np.arange(counts.sum()) + np.repeat(low - (np.cumsum(counts) - counts), counts)
    nearest_first = np.argsort(np.abs(found[found_index] - beats[beat_index]), kind="stable")
    partner = np.full(len(beats), -1)
    taken = set()
    for beat, candidate in zip(
        beat_index[nearest_first].tolist(), found_index[nearest_first].tolist(), strict=True
    ):
        if partner[beat] < 0 and candidate not in taken:
            partner[beat] = candidate
            taken.add(candidate)
    matched = np.flatnonzero(partner >= 0)
    return matched, partner[matched]


def is_scored(
    samples: NDArray[np.int64], reference: Reference, fs: float, n_samples: int
) -> NDArray[np.bool_]:
    scored = samples >= (LEARNING_S * fs if n_samples > LONG_RECORD_S * fs else 0)
    for start, stop in reference.left_out:
        scored &= (samples < start) | (samples > stop)
    return scored


def percent(part: int, whole: int) -> float | None:
    return 100 * part / whole if whole else None


def _percentile(values: NDArray[np.float64], rank: float) -> float | None:
    return float(np.percentile(values, rank)) if len(values) else None
