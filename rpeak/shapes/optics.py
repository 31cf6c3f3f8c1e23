"""OPTICS (Ankerst et al., 1999) for points that carry a count, and the cut through its plot.

scikit-learn's OPTICS takes no weights, and repeating each cell by its count would undo the grid.
Its DBSCAN takes weights, but gives one cut and no plot to move it in. The tests hold this module
to both.
"""

from dataclasses import dataclass

import numpy as np

from rpeak.shapes.labels import UNSORTED, Floats, Indices


@dataclass(frozen=True)
class Reachability:
    """The reachability plot. Distances stand in plot order, and are infinite beyond the radius."""

    order: Indices
    distances: Floats
    core_distances: Floats

    def cut(self, height: float) -> Indices:
        """Give each point the number of its valley below `height`, or UNSORTED."""
        is_above = self.distances > height
        starts_valley = is_above & (self.core_distances <= height)
        valleys = np.empty(len(self.order), dtype=np.int64)
        valleys[self.order] = np.where(
            is_above & ~starts_valley, UNSORTED, starts_valley.cumsum() - 1
        )
        return valleys


def weighted_optics(points: Floats, counts: Indices, radius: float, min_count: int) -> Reachability:
    """Order the points as OPTICS would if each stood there `count` times."""
    order = np.empty(len(points), dtype=np.int64)
    reach, core = np.full((2, len(points)), np.inf)
    is_waiting = np.ones(len(points), dtype=bool)
    columns = np.ascontiguousarray(points.T)
    for step in range(len(points)):
        order[step] = here = _next_point(reach, counts, is_waiting)
        is_waiting[here] = False
        distances = np.sqrt(np.square(columns - columns[:, here, None]).sum(axis=0))
        distances[distances > radius] = np.inf
        core[here] = _core_distance(distances, counts, min_count)
        np.minimum(reach, np.maximum(distances, core[here]), out=reach, where=is_waiting)
    return Reachability(order, reach[order], core[order])


def _next_point(reach: Floats, counts: Indices, is_waiting: np.ndarray) -> int:
    """The waiting point that is easiest to reach, or the fullest if none can be reached."""
    waiting = np.flatnonzero(is_waiting)
    nearest = waiting[reach[waiting].argmin()]
    return int(nearest if np.isfinite(reach[nearest]) else waiting[counts[waiting].argmax()])


def _core_distance(distances: Floats, counts: Indices, min_count: int) -> float:
    """The least distance within which the counts add up to `min_count`."""
    nearest = np.argpartition(distances, min(min_count, len(distances)) - 1)[:min_count]
    nearest = nearest[np.argsort(distances[nearest])]
    is_enough = counts[nearest].cumsum() >= min_count
    return float(distances[nearest[is_enough.argmax()]]) if is_enough.any() else np.inf
