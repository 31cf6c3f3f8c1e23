"""Train the `knn` detector: label its candidates, keep the telling ones, search the grid."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator, default_rng
from numpy.typing import NDArray
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.neighbors import KNeighborsClassifier

from detectors.compiled import Record as State
from detectors.errors import InputError
from detectors.knn import CandidateDetector
from detectors.knn_features import N_FEATURES
from detectors.neighbours import Neighbours
from rpeak.output import atomic_path, format_table, progress
from rpeak.training.records import Record, read_record, training_paths

GRID = {"n_neighbors": [3, 5, 9, 15, 25, 41], "weights": ["uniform", "distance"], "p": [1, 2]}
N_FOLDS = 5
MOST_EXAMPLES = 16_000
MATCH_S = 0.11
_N_SCOUTS = 6000
_EASY_ODDS = 0.004


def train(folder: Path, out: Path, annotator: str | None, seed: int) -> str:
    """Write a model, and return a report of the grid search."""
    rng = default_rng(seed)
    paths = progress(training_paths(folder, annotator), desc="finding candidates")
    by_record = [_examples(read_record(path, annotator)) for path in paths]
    features, is_qrs = (np.concatenate(each) for each in zip(*by_record, strict=True))
    records = np.repeat(np.arange(len(by_record)), [len(labels) for _, labels in by_record])
    _require_enough(is_qrs, records)
    kept = _telling(rng, features, is_qrs, records)
    # The model file holds half precision, so the search sees the same.
    features, is_qrs = features[kept].astype(np.float16).astype(float), is_qrs[kept]
    search = _search(features, is_qrs, records[kept])
    best = search.best_params_
    with atomic_path(out) as draft:
        Neighbours(features, is_qrs, best["n_neighbors"], best["weights"], best["p"]).save(draft)
    return _report(search, len(kept), len(by_record))


class _Teacher(CandidateDetector):
    """Votes as the annotations do, and notes each candidate."""

    def __init__(self, record: Record, n_leads: int) -> None:
        super().__init__(record.fs, n_leads)
        self._beats_s = np.concatenate([[-np.inf], record.reference.beats / record.fs, [np.inf]])
        self._left_out_s = np.reshape(record.reference.left_out, (-1, 2)) / record.fs
        self.features: list[NDArray[np.float64]] = []
        self.is_qrs: list[bool] = []

    def _vote(self, state: State) -> float:
        time_s = self._candidate_s(state)
        after = np.searchsorted(self._beats_s, time_s)
        is_qrs = min(self._beats_s[after] - time_s, time_s - self._beats_s[after - 1]) < MATCH_S
        if any(start - MATCH_S <= time_s <= stop + MATCH_S for start, stop in self._left_out_s):
            return float(state["steepness"] > 0.5)
        self.features.append(state["features"].copy())
        self.is_qrs.append(is_qrs)
        return float(is_qrs)


def _examples(record: Record) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    features, is_qrs = [], []
    for signal in _views(record.signal):
        teacher = _Teacher(record, signal.shape[1])
        teacher.process(signal)
        teacher.flush()
        features += teacher.features
        is_qrs += teacher.is_qrs
    return np.reshape(features, (-1, N_FEATURES)), np.array(is_qrs, dtype=bool)


def _views(signal: NDArray[np.float32]) -> Iterator[NDArray[np.float32]]:
    """All leads together, and the first two alone."""
    yield signal
    if signal.shape[1] > 1:
        yield from (signal[:, :1], signal[:, 1:2])


def _require_enough(is_qrs: NDArray[np.bool_], records: NDArray[np.int64]) -> None:
    n_records = len(np.unique(records[is_qrs]))
    if n_records < 2 or min(is_qrs.sum(), (~is_qrs).sum()) < 10:
        raise InputError(
            f"found {is_qrs.sum()} beats and {(~is_qrs).sum()} other waves in {n_records} "
            "record(s); give at least two records, with ten of each kind of wave"
        )


def _telling(
    rng: Generator,
    features: NDArray[np.float64],
    is_qrs: NDArray[np.bool_],
    records: NDArray[np.int64],
) -> NDArray[np.int64]:
    """Draw mostly examples near the border between the classes, from many patients.

    The odds depend on a first, rough vote and never on the label, which would bias later votes.
    """
    if len(features) <= MOST_EXAMPLES:
        return np.arange(len(features))
    scouts = rng.choice(len(features), _N_SCOUTS, replace=False)
    rough = KNeighborsClassifier(25, algorithm="brute").fit(features[scouts], is_qrs[scouts])
    vote = rough.predict_proba(features)[:, -1]
    odds = vote * (1 - vote) + _EASY_ODDS
    odds /= np.sqrt(np.bincount(records, odds))[records]
    return np.sort(rng.choice(len(features), MOST_EXAMPLES, replace=False, p=odds / odds.sum()))


def _search(
    features: NDArray[np.float64], is_qrs: NDArray[np.bool_], records: NDArray[np.int64]
) -> GridSearchCV:
    folds = GroupKFold(min(N_FOLDS, len(np.unique(records))))
    fewest = min(len(learned) for learned, _ in folds.split(features, is_qrs, records))
    grid = GRID | {"n_neighbors": [k for k in GRID["n_neighbors"] if k <= fewest] or [1]}
    search = GridSearchCV(KNeighborsClassifier(), grid, cv=folds, refit=False)
    return search.fit(features, is_qrs, groups=records)


def _report(search: GridSearchCV, n_examples: int, n_records: int) -> str:
    best = pd.DataFrame(search.cv_results_).sort_values("rank_test_score", kind="stable").head()
    rows = [
        [each["n_neighbors"], each["weights"], each["p"], 100 * accuracy]
        for each, accuracy in zip(best["params"], best["mean_test_score"], strict=True)
    ]
    return (
        f"{format_table(['k', 'weights', 'p', 'right, %'], rows)}\n\n"
        f"The first row is the model. {search.n_splits_} folds by record, of {n_examples} "
        f"candidates from {n_records} records.\nHard candidates are favoured, so this is no beat score."
    )
