"""Independent components of a calibration window, by FastICA (Hyvärinen, 1999).

It is written out here because importing scikit-learn takes as long as a hundred fits.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# Four of the 12 standard leads are sums of the others.
_MAX_COMPONENTS = 8
_SMALLEST_VARIANCE_SHARE = 1e-2
_MAX_ITERATIONS = 60
"""Components of noise never settle, and each component is put to the test afterwards."""
_SETTLED = 1e-3


def fit_unmixing(waves: Array) -> Array:
    """Rows of lead weights, each of which gives a component of `waves` with unit variance."""
    centred = waves - waves.mean(axis=0)
    whitening = _whitening(centred)
    if len(whitening) == 1:
        return whitening
    return _independent_axes(whitening @ centred.T) @ whitening


def _independent_axes(white: Array) -> Array:
    """The symmetric fixed-point iteration, with the log cosh contrast, from the principal axes."""
    axes = np.eye(len(white))
    for _ in range(_MAX_ITERATIONS):
        bent = np.tanh(axes @ white)
        steepness = 1 - np.einsum("ct,ct->c", bent, bent) / white.shape[1]
        left, _, right = np.linalg.svd(bent @ white.T / white.shape[1] - steepness[:, None] * axes)
        before, axes = axes, left @ right
        if np.abs(np.sum(axes * before, axis=1)).min() > 1 - _SETTLED:
            break
    return axes


def _whitening(centred: Array) -> Array:
    """The strongest principal axes. Flat, duplicate and derived leads add none."""
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    strongest = np.argsort(variances)[::-1][:_MAX_COMPONENTS]
    kept = strongest[variances[strongest] > _SMALLEST_VARIANCE_SHARE * variances.max()]
    return (axes[:, kept] / np.sqrt(variances[kept])).T
