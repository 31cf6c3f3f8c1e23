"""What `rpeak replay --save` wrote, with its gaps."""

import csv
import io
import re
from collections.abc import Iterator

import numpy as np

from replay.readers.common.assemble import assemble
from replay.readers.common.file_source import FileSource
from replay.readers.common.leads import Channel, choose_leads
from replay.readers.common.options import ReadOptions
from replay.readers.text.decoding import TextFile
from replay.saving import UNIT, VERSION
from replay.source import Block
from streamer.errors import InputError

_TITLE = re.compile(r"# rpeak recording, version (\d+)\b(?:, (\d+\.?\d*) Hz)?")


def open_saved(file: TextFile, options: ReadOptions) -> FileSource:
    with file.text() as text:
        title, titles = _TITLE.match(text.readline(200)), next(csv.reader([text.readline(2**16)]))
    if title and int(title[1]) != VERSION:
        raise InputError(f"it is a recording of version {title[1]}; upgrade rpeak")
    if not (title and title[2]) or len(titles) < 3:
        raise InputError("it holds no samples; check that it was saved whole")
    names = [name.removesuffix(UNIT).removeprefix("'") for name in titles[2:]]
    channels = [Channel(name, "mV", kind="ECG") for name in names]
    leads = choose_leads(channels, options.leads, []) if options.leads else range(len(names))
    gaps, n_rows, last = [], 0, -1.0
    for block in _read(file, [0]):
        steps = np.diff(block[:, 0], prepend=last)
        if not (steps >= 1).all() or np.isinf(steps).any():
            raise InputError("its samples are out of order; copy it again")
        gaps += [(n_rows + int(row), int(steps[row]) - 1) for row in np.flatnonzero(steps > 1)]
        n_rows, last = n_rows + len(block), block[-1, 0]

    def read() -> Iterator[Block]:
        columns = [2 + index for index in leads]
        return (block.astype(np.float32).astype(float) for block in _read(file, columns))

    chosen = [channels[index] for index in leads]
    return assemble("rpeak recording", chosen, float(title[2]), n_rows, read, options, [], gaps)


def _read(file: TextFile, columns: list[int]) -> Iterator[Block]:
    for piece in file.pieces(skip_lines=2):
        # A last line without its end was cut off.
        if whole := piece.rpartition("\n")[0].strip():
            try:
                yield np.loadtxt(io.StringIO(whole), delimiter=",", usecols=columns, ndmin=2)
            except ValueError as error:
                raise InputError(f"it is damaged ({error}); copy it again") from error
