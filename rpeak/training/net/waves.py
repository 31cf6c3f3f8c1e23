"""Small tools for making and reshaping signals."""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from detectors.compiled import compiled

Wave = NDArray[np.float32]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def either_sign(rng: Generator) -> float:
    return 1.0 if rng.random() < 0.5 else -1.0


@compiled(fastmath=True)
def replayed(source: Wave, start: float, stride: float, n: int) -> Wave:
    """Read `n` values, `stride` samples apart, by cubic interpolation. The ends are held."""
    out = np.empty(n, np.float32)
    for i in range(n):
        at = min(max(start + i * stride, 1.0), len(source) - 3.0)
        k = int(at)
        t = at - k
        a, b, c, d = source[k - 1], source[k], source[k + 1], source[k + 2]
        out[i] = b + 0.5 * t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))
    return out


@compiled(fastmath=True)
def add_bumps(
    lead: Wave, fs: float, times_s: NDArray[np.float64], height: float, rise_s: float, fall_s: float
) -> None:
    """Add a bell at each time, with a standard deviation of its own on either side."""
    for time_s in times_s:
        first = max(0, math.ceil((time_s - 4 * rise_s) * fs))
        for i in range(first, min(len(lead), int((time_s + 4 * fall_s) * fs) + 1)):
            distance_s = i / fs - time_s
            lead[i] += height * math.exp(
                -0.5 * (distance_s / (rise_s if distance_s < 0 else fall_s)) ** 2
            )


def gate(n: int, start: float, stop: float, ramp: float) -> Wave:
    """One from sample `start` to `stop`, falling to zero over `ramp` samples on either side."""
    index = np.arange(n, dtype=np.float32)
    edge = np.minimum(index - np.float32(start), np.float32(stop) - index)
    return np.clip(edge / np.float32(ramp) + 1, 0, 1)
