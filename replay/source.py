"""What readers and devices hand over."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Block = NDArray[np.floating]


@dataclass(frozen=True)
class Recording:
    """A whole recording in memory."""

    signal: Block
    """`(n, leads)` in mV. NaN means "no sample"."""
    fs: float
    leads: list[str]


@dataclass(frozen=True)
class Source:
    """An opened recording whose samples are read in blocks, so that its length costs no memory."""

    fs: float
    leads: list[str]
    n_samples: int
    blocks: Callable[[], Iterator[Block]]
    """Each call reads from the start: `(n, leads)` blocks in mV, with gaps as NaN."""
    description: str
    """One line for the user on what was read, and on anything that was assumed."""

    def load(self) -> Recording:
        empty = np.empty((0, len(self.leads)))
        return Recording(np.concatenate([empty, *self.blocks()]), self.fs, self.leads)


class Chunk(NamedTuple):
    """Samples from a device, as they arrived."""

    samples: Block
    first: int
    """Index of the first sample. It jumps forward over samples that were lost."""
    t_ns: int
    """Unix time of the last sample."""


@dataclass(frozen=True)
class LiveSource:
    """A device that sets its own pace."""

    fs: float
    leads: list[str]
    chunks: Iterator[Chunk]
    description: str
    close: Callable[[], None]
    """Releases the device, and ends the chunks. Any thread may call it."""
    can_wait: bool = False
    """Whether it loses nothing by not being read, as a pipe does not."""
