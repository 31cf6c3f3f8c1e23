"""Which beats a reader's line picks out: the points inside it, or the curves that it crosses."""

import numpy as np
from matplotlib.path import Path as Outline
from numpy.typing import NDArray

from rpeak.shapes.labels import Floats, batches
from rpeak.shapes.windows import CURVE_TIMES_S, resampling

_STEP_S = 0.002


def points_inside(points: Floats, outline: Floats) -> NDArray[np.bool_]:
    """For `(beats, 2, 2)` points of one lead: whether either of a beat's two lies inside."""
    flat = points.reshape(-1, 2)
    is_inside = ((flat >= outline.min(axis=0)) & (flat <= outline.max(axis=0))).all(axis=1)
    is_inside[is_inside] = Outline(outline).contains_points(flat[is_inside])
    return is_inside.reshape(-1, 2).any(axis=1)


def curves_crossed(curves: Floats, stroke: Floats) -> NDArray[np.bool_]:
    """For `(beats, samples)` curves of one lead: whether the stroke passes from side to side."""
    times_s, heights = _in_small_steps(stroke).T
    is_over_curves = (times_s >= CURVE_TIMES_S[0]) & (times_s <= CURVE_TIMES_S[-1])
    is_step = is_over_curves[1:] & is_over_curves[:-1]
    at_times = resampling(times_s)
    is_crossed = np.zeros(len(curves), dtype=bool)
    for batch in batches(len(curves)):
        is_above = curves[batch] @ at_times > heights.astype(np.float32)
        is_crossed[batch] = ((is_above[:, 1:] != is_above[:, :-1]) & is_step).any(axis=1)
    return is_crossed


def _in_small_steps(stroke: Floats) -> Floats:
    """Add corners, so that no curve can cross the stroke and return between two of them."""
    travelled_s = np.abs(np.diff(stroke[:, 0], prepend=stroke[0, 0])).cumsum()
    corners = np.arange(len(stroke))
    even_s = np.linspace(0, travelled_s[-1], int(min(travelled_s[-1] / _STEP_S, 1000)) + 1)
    along = np.union1d(corners, np.interp(even_s, travelled_s, corners))
    return np.column_stack([np.interp(along, corners, axis) for axis in stroke.T])
