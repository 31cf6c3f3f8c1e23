"""Score labels end to end: a missed beat and a false one count against their class too."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors.rhythm.findings import NORMAL, PREMATURE, VENTRICULAR
from rpeak.evaluation.annotations import Reference
from rpeak.evaluation.scoring import MATCH_WINDOW_S, is_scored, match, percent

SYMBOLS = {NORMAL: "NLRej", PREMATURE: "AaJS", VENTRICULAR: "VE"}
"""The reference symbols of each class. Beats with other symbols are not scored."""
NO_BEAT = "-"
FIGURES = {"se": "Se", "ppv": "PPV", "f1": "F1"}

_CLASSES = {symbol: label for label, symbols in SYMBOLS.items() for symbol in symbols}


@dataclass(frozen=True)
class LabelScore:
    counts: Counter[tuple[str, str]]
    """By true class and given label. `NO_BEAT` stands for a false beat or a missed one."""

    def summary(self) -> dict[str, dict[str, float | None]]:
        """For each class, counts and rates in percent. A rate that they leave undefined is None."""
        return {label: self._figures(label) for label in SYMBOLS}

    def _figures(self, label: str) -> dict[str, float | None]:
        tp = self.counts[label, label]
        true = sum(count for (truth, _), count in self.counts.items() if truth == label)
        given = sum(count for (_, answer), count in self.counts.items() if answer == label)
        return {
            "tp": tp,
            "fp": given - tp,
            "fn": true - tp,
            "se": percent(tp, true),
            "ppv": percent(tp, given),
            "f1": percent(2 * tp, true + given),
        }


def score_labels(
    reference: Reference, samples: ArrayLike, labels: Sequence[str], fs: float, n_samples: int
) -> LabelScore:
    """Score one record's labels. `samples` are their peaks."""
    order = np.argsort(samples, kind="stable")
    found = np.asarray(samples, dtype=np.int64)[order]
    given = np.array(labels, dtype=str)[order]
    beat_index, found_index = match(reference.beats, found, MATCH_WINDOW_S * fs)
    answers = np.full(len(reference.beats), NO_BEAT)
    answers[beat_index] = given[found_index]
    truths = classes_of(reference.symbols)
    counts = is_scored(reference.beats, reference, fs, n_samples) & (truths != "")
    is_extra = is_scored(found, reference, fs, n_samples)
    is_extra[found_index] = False
    pairs = Counter(zip(truths[counts].tolist(), answers[counts].tolist(), strict=True))
    return LabelScore(pairs + Counter((NO_BEAT, label) for label in given[is_extra].tolist()))


def pool_labels(scores: Iterable[LabelScore]) -> LabelScore:
    return LabelScore(sum((each.counts for each in scores), Counter()))


def classes_of(symbols: Iterable[str]) -> NDArray[np.str_]:
    """Each symbol's class, or an empty string."""
    return np.array([_CLASSES.get(symbol, "") for symbol in symbols], dtype=str)
