"""Any table in text: CSV and its kin, Polar H10 logs and PhysioNet's text export."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from replay.readers.common.columns import CLOCK, Columns, open_columns
from replay.readers.common.file_source import FileSource
from replay.readers.common.leads import Channel
from replay.readers.common.options import ReadOptions
from replay.readers.text.decoding import TextFile
from replay.readers.text.header import find_channels, stated_rate
from replay.readers.text.layout import Layout, find_layout
from replay.readers.text.rows import RowReader
from replay.source import Block
from streamer.errors import InputError


def open_table(file: TextFile, options: ReadOptions) -> FileSource:
    layout = find_layout(file.head())
    channels = [
        Channel(channel.name, CLOCK) if column.holds == "clock" else channel
        for channel, column in zip(find_channels(layout), layout.columns, strict=True)
    ]
    columns = table_columns(file, layout, channels)
    return open_columns("table", columns, stated_rate(layout, channels), options)


def read_column(path: Path, name: str) -> Block:
    """One named column of a table that is no recording, such as a list of beats."""
    file = TextFile.at(path)
    layout = find_layout(file.head())
    channels = find_channels(layout)
    names = [channel.name.casefold() for channel in channels]
    if name not in names:
        raise InputError(f"it has no column {name!r}")
    blocks = table_columns(file, layout, channels).read([names.index(name)], [])
    return np.concatenate([np.empty((0, 1)), *blocks])[:, 0]


def table_columns(file: TextFile, layout: Layout, channels: list[Channel]) -> Columns:
    def read(indices: Sequence[int], notes: list[str]) -> Iterator[Block]:
        reader = RowReader(layout, indices)
        yield from reader.blocks(file.pieces(skip_lines=len(layout.preamble)))
        notes += reader.oddities()

    return Columns(channels, read)
