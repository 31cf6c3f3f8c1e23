"""A line under a set of points: where stamps would lie if nothing had delayed them."""

import numpy as np
from numpy.typing import NDArray

from detectors.compiled import inner

Values = NDArray[np.float64]


@inner
def slope_under(x: Values, y: Values, corners: NDArray[np.int64]) -> float:
    """The slope of the points' lower convex hull across its middle half.

    Moon, Skelly and Towsley (1999) take the hull's one middle edge, which jumps whenever a corner
    passes the middle. `x` must rise, and `corners` is room for as many indices.
    """
    count = 0
    for point in range(len(x)):
        while count >= 2:
            a, b = corners[count - 2], corners[count - 1]
            if (y[b] - y[a]) * (x[point] - x[a]) < (y[point] - y[a]) * (x[b] - x[a]):
                break
            count -= 1
        corners[count] = point
        count += 1
    start, stop = x[len(x) // 4], x[len(x) - 1 - len(x) // 4]
    rise = 0.0
    for edge in range(count - 1):
        a, b = corners[edge], corners[edge + 1]
        rise += (y[b] - y[a]) / (x[b] - x[a]) * max(0.0, min(x[b], stop) - max(x[a], start))
    return rise / (stop - start)


@inner
def offset_under(x: Values, y: Values, slope: float) -> float:
    """Where the highest line of this slope that has no point below it crosses x = 0."""
    offset = np.inf
    for point in range(len(x)):
        offset = min(offset, y[point] - slope * x[point])
    return offset


@inner
def usual_height(x: Values, y: Values, slope: float, offset: float) -> float:
    """The points' mean height above a line, leaving out those that are far above the rest."""
    mean = np.inf
    for _ in range(4):
        total, count = 0.0, 0
        for point in range(len(x)):
            height = max(0.0, y[point] - slope * x[point] - offset)
            if height <= 3 * mean:
                total += height
                count += 1
        mean = total / count
    return mean
