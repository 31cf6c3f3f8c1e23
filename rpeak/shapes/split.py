"""Split groups into many small pieces, each of one shape. Merging then keeps what differs."""

import numpy as np

from rpeak.shapes.labels import Floats, Indices, means, number_by_size, spread
from rpeak.shapes.likeness import nearest, squared_distances

_SEED_BEATS = 6000
_MISFITS = 700
_RARE_SHAPES = 30
_LEAST_GAIN = 0.05


def split_widely(vectors: Floats, groups: Indices, n_more: int) -> Indices:
    """Add templates where many beats fit badly, as k-means++ does. Strays join the nearest."""
    templates = list(means(vectors, groups)) or [vectors.mean(axis=0)]
    sample = vectors[spread(np.arange(len(vectors)), _SEED_BEATS)]
    misfits = nearest(sample, np.array(templates))[1]
    for draw in np.random.default_rng(0).random(n_more):
        shares = misfits.cumsum()
        seed = sample[np.searchsorted(shares, draw * shares[-1])]
        templates.append(seed)
        misfits = np.minimum(misfits, squared_distances(sample, seed[None])[:, 0])
    return _settle(vectors, np.array(templates))


def split_off_rare(vectors: Floats, groups: Indices) -> Indices:
    """Add templates for beats that fit badly but are like each other, however few they are."""
    templates = list(means(vectors, groups))
    groups, misfits = nearest(vectors, np.array(templates))
    odd = _worst_fitting(groups, misfits)
    distances, misfits = squared_distances(vectors[odd], vectors[odd]), misfits[odd]
    for _ in range(_RARE_SHAPES):
        gains = np.maximum(misfits.astype(np.float32) - distances, 0).sum(axis=1)
        best = gains.argmax()
        if gains[best] < _LEAST_GAIN:
            break
        templates.append(vectors[odd[distances[best] <= misfits]].mean(axis=0))
        misfits = np.minimum(misfits, distances[best])
    return _settle(vectors, np.array(templates))


def _worst_fitting(groups: Indices, misfits: Floats) -> Indices:
    """The worst of all, and the worst for their own group, which noise elsewhere cannot hide."""
    usual = np.bincount(groups, misfits)[groups] / np.bincount(groups)[groups]
    for_their_group = misfits / (usual + 1e-3)
    return np.union1d(misfits.argsort()[-_MISFITS:], for_their_group.argsort()[-_MISFITS:])


def _settle(vectors: Floats, templates: Floats) -> Indices:
    """Attach each beat to its nearest template, and let the templates follow their beats."""
    groups = number_by_size(nearest(vectors, templates)[0])
    for _ in range(2):
        groups = number_by_size(nearest(vectors, means(vectors, groups))[0])
    return groups
