"""Merge groups whose templates are alike, and set aside the beats that are like no template."""

from dataclasses import dataclass

import numpy as np

from rpeak.shapes.labels import UNSORTED, Floats, Indices, batches, means, number_by_size
from rpeak.shapes.likeness import nearest, squared_distances

MOST_GROUPS = 36
_LEAST_CONTRAST = 0.7
_SAME_SHAPE = 0.02
"""Templates this close are one shape, however many beats they have."""
_ENOUGH_BEATS = 200
"""More beats add no contrast, so that a longer recording does not get more groups."""
_SCATTER_PRIOR = 0.1
_SCATTER_FLOOR = 0.02
_SMALLEST_GROUP = 3
_STRAY_MATCH = 0.3
_NO_MATCH = 1.0


@dataclass
class _Pieces:
    templates: Floats
    counts: Floats
    scatter: Floats
    """The sum of squared distances from each piece's beats to its template."""

    def contrasts(self) -> Floats:
        """How clearly each pair differs: more with distance and beats, and less with scatter."""
        distances = squared_distances(self.templates, self.templates)
        beats = np.minimum(1 / np.add.outer(1 / self.counts, 1 / self.counts), _ENOUGH_BEATS)
        variance = (self.scatter + _SCATTER_PRIOR) / self.counts
        contrasts = distances * np.sqrt(beats / (np.add.outer(variance, variance) + _SCATTER_FLOOR))
        contrasts = np.where(distances < _SAME_SHAPE, distances, contrasts)
        np.fill_diagonal(contrasts, np.inf)
        return contrasts

    def merge(self, kept: int, gone: int) -> None:
        share = self.counts[gone] / (self.counts[kept] + self.counts[gone])
        step = self.templates[gone] - self.templates[kept]
        self.scatter[kept] += self.scatter[gone] + self.counts[kept] * share * (step @ step)
        self.templates[kept] += share * step
        self.counts[kept] += self.counts[gone]
        self.templates = np.delete(self.templates, gone, axis=0)
        self.counts = np.delete(self.counts, gone)
        self.scatter = np.delete(self.scatter, gone)


def merge_alike(vectors: Floats, groups: Indices) -> Indices:
    """Merge the pair of least contrast, until few groups are left and all differ clearly."""
    pieces = _Pieces(
        means(vectors, groups),
        np.bincount(groups).astype(np.float64),
        np.bincount(groups, _misfits(vectors, groups)).astype(np.float64),
    )
    merged_into = np.arange(len(pieces.counts))
    while True:
        contrasts = pieces.contrasts()
        if contrasts.min() >= _LEAST_CONTRAST and len(contrasts) <= MOST_GROUPS:
            return number_by_size(merged_into[groups])
        kept, gone = sorted(divmod(int(contrasts.argmin()), len(contrasts)))
        pieces.merge(kept, gone)
        merged_into[merged_into == gone] = kept
        merged_into[merged_into > gone] -= 1


def settle_strays(vectors: Floats, groups: Indices) -> Indices:
    """Attach lone beats to a template that is like them. Those like none become unsorted."""
    misfits = _misfits(vectors, groups)
    # Where all beats are noisy, only the very worst are set aside.
    is_stray = misfits > max(_NO_MATCH, float(np.quantile(misfits, 0.99)))
    # In a short recording, one odd beat is worth a group.
    smallest = min(_SMALLEST_GROUP, len(groups) // 200)
    is_stray |= np.bincount(groups, ~is_stray)[groups] < smallest
    groups = number_by_size(np.where(is_stray, UNSORTED, groups))
    best, distances = nearest(vectors[is_stray], means(vectors, groups))
    groups[is_stray] = np.where(distances <= _STRAY_MATCH, best, UNSORTED)
    return number_by_size(groups)


def _misfits(vectors: Floats, groups: Indices) -> Floats:
    """Each beat's squared distance from its own group's template."""
    templates = means(vectors, groups)
    parts = (vectors[batch] - templates[groups[batch]] for batch in batches(len(vectors)))
    return np.concatenate([np.square(part).sum(axis=1) for part in parts])
