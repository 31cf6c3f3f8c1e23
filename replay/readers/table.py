"""Any table in text: CSV and its kin, Polar H10 logs and PhysioNet's text export."""

from collections.abc import Iterator, Sequence

from replay.readers.columns import CLOCK, Columns, open_columns
from replay.readers.leads import Channel
from replay.readers.options import ReadOptions
from replay.readers.text.decoding import TextFile
from replay.readers.text.header import find_channels, stated_rate
from replay.readers.text.layout import Layout, find_layout
from replay.readers.text.rows import RowReader
from replay.source import Block, Source


def open_table(file: TextFile, head: list[str], options: ReadOptions) -> Source:
    layout = find_layout(head)
    channels = [
        Channel(channel.name, CLOCK) if column.holds == "clock" else channel
        for channel, column in zip(find_channels(layout), layout.columns, strict=True)
    ]
    columns = table_columns(file, layout, channels)
    return open_columns("table", columns, stated_rate(layout, channels), options)


def table_columns(file: TextFile, layout: Layout, channels: list[Channel]) -> Columns:
    def read(indices: Sequence[int], notes: list[str]) -> Iterator[Block]:
        reader = RowReader(layout, indices)
        yield from reader.blocks(file.pieces(skip_lines=len(layout.preamble)))
        notes += reader.oddities()

    return Columns(channels, read)
