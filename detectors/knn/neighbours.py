"""The `knn` detector's model: labelled examples, and how their nearest ones vote."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from detectors.errors import InputError
from detectors.knn.features import N_FEATURES
from detectors.model_file import load_model, save_model

_KIND = "knn"
_VERSION = 1


@dataclass(frozen=True)
class Neighbours:
    """Votes as scikit-learn's classifier does, at a tenth of its cost for a single candidate."""

    features: NDArray[np.floating]
    is_qrs: NDArray[np.bool_]
    k: int
    weights: str
    """`uniform` or `distance`."""
    p: int
    """Of the Minkowski distance."""

    @cached_property
    def _tree(self) -> KDTree:
        # A balanced tree crashes SciPy in a process that flushes denormal numbers to zero.
        return KDTree(self.features, balanced_tree=False)

    def vote(self, features: NDArray[np.float64]) -> float:
        """The share of the vote that says QRS."""
        distances, nearest = self._tree.query(features, self.k, p=self.p)
        if self.weights == "uniform":
            return np.count_nonzero(self.is_qrs[nearest]) / self.k
        say = 1 / (distances + 1e-12)
        return float(np.sum(say * self.is_qrs[nearest]) / np.sum(say))

    def save(self, path: Path) -> None:
        arrays = {"features": self.features.astype(np.float16), "is_qrs": self.is_qrs}
        save_model(
            path, _KIND, _VERSION, arrays | {"k": self.k, "weights": self.weights, "p": self.p}
        )


def load_neighbours(path: Path) -> Neighbours:
    """Streams share one copy of a model, until its file changes."""
    return _load(path, path.stat().st_mtime_ns if path.is_file() else None)


@lru_cache(maxsize=4)
def _load(path: Path, _modified_ns: int | None) -> Neighbours:
    arrays = load_model(path, _KIND, _VERSION)
    damaged = InputError(f"{path} is a damaged knn model; write it again with 'rpeak train knn'")
    try:
        model = Neighbours(
            arrays["features"].astype(np.float64),
            arrays["is_qrs"].astype(np.bool_),
            int(arrays["k"].item()),
            str(arrays["weights"]),
            int(arrays["p"].item()),
        )
    except (KeyError, TypeError, ValueError) as error:
        raise damaged from error
    if not _is_sound(model):
        raise damaged
    return model


def _is_sound(model: Neighbours) -> bool:
    return (
        model.is_qrs.ndim == 1
        and model.features.shape == (len(model.is_qrs), N_FEATURES)
        and bool(np.isfinite(model.features).all())
        and 1 <= model.k <= len(model.is_qrs)
        and model.weights in ("uniform", "distance")
        and model.p >= 1
    )
