import contextlib

import numpy as np

from replay.devices import open_device
from replay.readers.common.options import check_options


@contextlib.contextmanager
def opened(address, fs=None, leads=None, units=None, **more):
    with contextlib.closing(
        open_device(address, check_options(fs, leads, units), **more)
    ) as source:
        yield source


def take(source, count=np.inf):
    """The indices and values of at least so many samples, or of all."""
    indices, blocks = [], []
    for samples, first, _ in source.chunks:
        indices += range(first, first + len(samples))
        blocks.append(samples)
        if len(indices) >= count:
            break
    return np.array(indices), np.concatenate(blocks)
