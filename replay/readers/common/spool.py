"""Rows of numbers in a temporary file that has no name, so that their length costs no memory."""

import tempfile
import weakref
from collections.abc import Iterator

import numpy as np

from replay.readers.common.assemble import block_rows
from replay.source import Block


class Spool:
    def __init__(self, width: int = 1) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self.width = width
        self.n_rows = 0

    def append(self, rows: Block) -> None:
        self.file.write(rows.astype(float).tobytes())
        self.n_rows += len(rows)

    def blocks(self) -> Iterator[Block]:
        return self.reshaped(range(self.n_rows * self.width), self.width)

    def reshaped(self, span: range, width: int) -> Iterator[Block]:
        """The values in a span of the file, as rows of the given width."""
        for start in span[:: width * block_rows(width)]:
            rows = np.empty((min(block_rows(width), (span.stop - start) // width), width))
            self.file.seek(start * rows.itemsize)
            self.file.readinto(rows.data)
            yield rows
