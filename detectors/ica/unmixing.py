"""Independent components of a calibration window, by scikit-learn's FastICA."""

import warnings

import numpy as np
from numpy.typing import NDArray
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

Array = NDArray[np.float64]

# Four of the 12 standard leads are sums of the others.
_MAX_COMPONENTS = 8
_SMALLEST_VARIANCE_SHARE = 1e-2
_MAX_ITERATIONS = 60


def fit_unmixing(waves: Array) -> Array:
    """Rows of lead weights, each of which gives a component of `waves` with unit variance."""
    centred = waves - waves.mean(axis=0)
    whitening = _whitening(centred)
    if len(whitening) == 1:
        return whitening
    ica = FastICA(whiten=False, w_init=np.eye(len(whitening)), max_iter=_MAX_ITERATIONS, tol=1e-3)
    with warnings.catch_warnings():
        # Components of noise never settle, and each component is put to the test afterwards.
        warnings.simplefilter("ignore", ConvergenceWarning)
        ica.fit(centred @ whitening.T)
    return ica.components_ @ whitening


def _whitening(centred: Array) -> Array:
    """The strongest principal axes. Flat, duplicate and derived leads add none."""
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    strongest = np.argsort(variances)[::-1][:_MAX_COMPONENTS]
    kept = strongest[variances[strongest] > _SMALLEST_VARIANCE_SHARE * variances.max()]
    return (axes[:, kept] / np.sqrt(variances[kept])).T
