"""Keep a recording on disk for the review page, which reads a few seconds of it at a time."""

import hashlib
import tempfile

import numpy as np

from replay.source import Recording, Source
from rpeak.shapes.history import Identity


def spool(source: Source, name: str) -> tuple[Recording, Identity]:
    """Return the recording, mapped from a temporary file, and what tells it from any other."""
    digest, n_samples = hashlib.sha256(), 0
    with tempfile.TemporaryFile() as file:
        for block in source.blocks():
            data = block.astype("<f4").tobytes()
            digest.update(data)
            file.write(data)
            n_samples += len(block)
        file.flush()
        shape = (n_samples, len(source.leads))
        signal = np.memmap(file, "<f4", "r", shape=shape) if n_samples else np.empty(shape)
    identity = Identity(name, source.fs, n_samples, digest.hexdigest())
    return Recording(signal, source.fs, source.leads), identity
