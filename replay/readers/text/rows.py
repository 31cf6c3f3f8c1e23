"""A table's rows as blocks of numbers.

pandas reads a piece of text in which every row is regular. Any other piece is read line by line.
"""

import io
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from replay.readers.common.assemble import missing_rows
from replay.readers.text.cells import WHITESPACE, is_comment, parse_clock, split_cells
from replay.readers.text.layout import Layout, parse_row
from replay.source import Block
from streamer.errors import InputError

# A few empty rows are decoration. More in a row are samples that a logger or a spreadsheet lost.
_EMPTY_ROWS_THAT_ARE_A_GAP = 4
_MOST_EMPTY_ROWS = 2_000_000
_MOST_CELLS = 2**20


class RowReader:
    """Reads chosen columns from pieces of text, in order, and counts what was odd about them."""

    def __init__(self, layout: Layout, indices: Sequence[int]) -> None:
        self._layout = layout
        self._indices = list(indices)
        self._columns = [layout.columns[index] for index in indices]
        self._decimals = {column.decimal for column in self._columns if column.holds == "number"}
        self._line_number = len(layout.preamble)
        self._empty_rows = 0
        self._counts: Counter[str] = Counter()
        self._first_lines: dict[str, int] = {}

    def blocks(self, pieces: Iterable[str]) -> Iterator[Block]:
        for piece in pieces:
            whole, newline, unended = piece.rpartition("\n")
            if newline and self._is_blank(whole):
                self._line_number += whole.count("\n") + 1
                self._empty_rows += whole.count("\n") + 1
            elif newline:
                lines, step = whole.split("\n"), _MOST_CELLS // len(self._layout.columns)
                for start in range(0, len(lines), step):
                    regular = self._read_regular(some := lines[start : start + step])
                    yield from self._read_odd(some) if regular is None else [regular]
            if unended:
                yield from self._read_last_line(unended)

    def oddities(self) -> list[str]:
        return [
            f"{count} {what} (first on line {self._first_lines[what]})"
            for what, count in self._counts.items()
        ]

    def read_lines(self, lines: Iterable[str]) -> Block:
        return np.concatenate(list(self._read_odd(lines)))

    def _is_blank(self, text: str) -> bool:
        return not text.strip(f" \t\n{self._layout.delimiter}")

    def _read_odd(self, lines: Iterable[str]) -> Iterator[Block]:
        rows: list[list[float]] = []
        width = len(self._indices)
        for line in lines:
            self._line_number += 1
            if is_comment(line):
                continue
            cells = split_cells(line, self._layout.delimiter)
            # pandas writes a missing value in a lone column as "".
            if not any(cells) and line != '""':
                self._empty_rows += 1
            elif (row := self._read_cells(cells)) is not None:
                if self._empty_rows >= _EMPTY_ROWS_THAT_ARE_A_GAP:
                    yield np.array(rows, dtype=float).reshape(-1, width)
                    yield from missing_rows(self._count_as_missing(), width)
                    rows = []
                self._empty_rows = 0
                rows.append(row)
        yield np.array(rows, dtype=float).reshape(-1, width)

    def _count_as_missing(self) -> int:
        self._note("run(s) of empty rows kept as missing samples")
        if self._empty_rows > _MOST_EMPTY_ROWS:
            raise InputError(
                f"it has over {_MOST_EMPTY_ROWS:,} empty rows before line {self._line_number}, "
                "which is the limit; remove them"
            )
        return self._empty_rows

    def _read_cells(self, cells: Sequence[str]) -> list[float] | None:
        """None for a line of text: a remark, a repeated header or a footer."""
        columns = self._layout.columns
        values = [
            column.parse(cells[index]) if index < len(cells) else math.nan
            for index, column in zip(self._indices, self._columns, strict=True)
        ]
        first = next(index for index, column in enumerate(columns) if column.holds != "text")
        is_text = first >= len(cells) or columns[first].parse(cells[first]) is None
        if is_text and (parse_row(columns, cells) or [None])[0] is None:
            self._note("line(s) of text skipped")
            return None
        if None in values:
            self._note("row(s) with text for a value, kept as missing")
        return [math.nan if value is None else value for value in values]

    def _read_last_line(self, line: str) -> Iterator[Block]:
        if np.isnan(RowReader(self._layout, self._indices).read_lines([line])).any():
            self._line_number += 1
            self._note("cut-off line dropped")
        else:
            yield from self._read_odd([line])

    def _read_regular(self, lines: list[str]) -> Block | None:
        import pandas as pd

        text = "\n".join(lines)
        # pandas fills every short row up to the length of the longest.
        is_ragged = len(lines) * max(map(len, lines)) > 16 * _MOST_CELLS
        if self._empty_rows or is_ragged or len(self._decimals) > 1 or "#" in text:
            return None
        delimiter = self._layout.delimiter
        header = delimiter.join(map(str, range(len(self._layout.columns))))
        try:
            frame = pd.read_csv(
                io.StringIO(f"{header}\n{text}\n"),
                sep=r"\s+" if delimiter == WHITESPACE else delimiter,
                quotechar=self._layout.quote,
                decimal=next(iter(self._decimals), "."),
                usecols=self._indices,
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
            )
            columns = [
                _clock_column(frame[str(index)].tolist())
                if column.holds == "clock"
                else frame[str(index)].to_numpy().astype(float, casting="same_kind")
                for index, column in zip(self._indices, self._columns, strict=True)
            ]
        except (TypeError, ValueError):
            return None
        block = np.column_stack(columns)
        is_odd = np.isnan(block).all(axis=1).any() or np.isinf(block).any()
        if is_odd or len(block) != len(lines):
            return None
        self._line_number += len(block)
        return block

    def _note(self, what: str) -> None:
        self._counts[what] += 1
        self._first_lines.setdefault(what, self._line_number)


def _clock_column(cells: list[str]) -> Block:
    """Raises TypeError unless every cell is a time."""
    return np.array([parse_clock(cell) for cell in cells]).astype(float, casting="same_kind")
