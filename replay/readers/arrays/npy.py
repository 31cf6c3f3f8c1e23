"""NumPy's .npy: one lead, leads as columns or as rows, or named fields."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from replay.readers.common.assemble import block_rows
from replay.readers.common.columns import Columns, open_columns
from replay.readers.common.file_source import FileSource
from replay.readers.common.leads import Channel
from replay.readers.common.options import ReadOptions
from replay.source import Block
from streamer.errors import InputError

_MOST_COLUMNS = 512


def open_npy(path: Path, options: ReadOptions) -> FileSource:
    columns = _map_columns(path)
    n_rows = len(next(iter(columns.values())))
    step = block_rows(len(columns))

    def read(indices: Sequence[int], notes: list[str]) -> Iterator[Block]:
        for start in range(0, n_rows, step):
            # Mapped anew for each block, or every page read would stay resident.
            mapped = list(_map_columns(path).values())
            yield np.column_stack([mapped[i][start : start + step] for i in indices]).astype(float)

    channels = [Channel(name) for name in columns]
    return open_columns("NumPy array", Columns(channels, read), None, options, by_shape=False)


def _map_columns(path: Path) -> dict[str, Block]:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False).squeeze()
    except (ValueError, OverflowError, SyntaxError) as error:
        raise InputError(
            f"it is truncated, or no array of numbers ({error}); save it again with numpy.save"
        ) from error
    if array.dtype.names:
        columns = {name: array[name] for name in array.dtype.names}
    elif array.size and array.ndim in (1, 2):
        rows = np.atleast_2d(array)
        leads = rows if len(rows) < rows.shape[1] else rows.T
        columns = {f"column {i}": lead for i, lead in enumerate(leads[: _MOST_COLUMNS + 1])}
    else:
        columns = {}
    columns = {name: c for name, c in columns.items() if c.dtype.kind in "fiu" and c.ndim == 1}
    if not 0 < len(columns) <= _MOST_COLUMNS:
        raise InputError(
            f"it holds {array.dtype} of shape {array.shape}; save numbers of shape (n, leads)"
        )
    return columns
