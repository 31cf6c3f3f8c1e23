"""A piece of signal to learn from, with its true beats."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from rpeak.training.net.waves import Wave, log_uniform


@dataclass
class Example:
    signal: Wave
    """`(leads, n)`, scaled so that each lead's QRS complex is about 1 from peak to peak."""
    fs: float
    beats_s: NDArray[np.float64]
    left_out_s: list[tuple[float, float]]
    has_marked_lead: bool
    """Whether it shows the lead on which the beats' exact places were marked."""

    @property
    def n(self) -> int:
        return self.signal.shape[1]

    @property
    def seconds(self) -> float:
        return self.n / self.fs

    def span(self, rng: Generator, shortest_s: float, longest_s: float) -> slice:
        length = max(1, int(log_uniform(rng, shortest_s, longest_s) * self.fs))
        start = int(rng.integers(1 - length, self.n))
        return slice(max(start, 0), min(start + length, self.n))

    def drop_beats(self, start_s: float, stop_s: float) -> None:
        self.beats_s = self.beats_s[(self.beats_s < start_s) | (self.beats_s > stop_s)]
