"""Samples from standard input, a line each, as serial boards print them."""

import codecs
import io
import itertools
import logging
import os
import re
import sys
from collections.abc import Iterator

import numpy as np

from replay.devices.live import HEAD_S, in_mv
from replay.readers.common.assemble import name_leads
from replay.readers.common.columns import mark_signals
from replay.readers.common.leads import choose_leads
from replay.readers.common.options import Leads, check_options
from replay.readers.text.header import find_channels
from replay.readers.text.layout import find_layout
from replay.readers.text.rows import RowReader
from replay.source import Chunk, LiveSource
from streamer.errors import InputError
from streamer.system_time import unix_ns

_READ_BYTES = 2**14
_LONGEST_LINE_CHARS = 2**16
# The Arduino plotter's form: "ecg:512,light:3".
_LABEL = re.compile(r"([A-Za-z_]\w*) ?: ?(?=[-+.\d])")

log = logging.getLogger(__name__)

Lines = tuple[list[str], int]
"""Lines that arrived together, and when."""


def open_stdin(fs: float | None, leads: Leads, units: str | None) -> LiveSource:
    """Wait for the first lines, and learn the layout from them as from a file's."""
    options = check_options(fs, leads, units)
    if options.fs is None:
        raise InputError("standard input states no sampling rate; give one with --fs HZ")
    arrivals = _arrivals()
    head, t_ns = _head(arrivals, HEAD_S * options.fs)
    labels = _LABEL.findall(head[-1])
    if labels:
        rows = [_LABEL.sub("", line) for line in head if _LABEL.findall(line) == labels]
        delimiter = next((mark for mark in ",\t;" if mark in rows[-1]), " ")
        head = [delimiter.join(labels), *rows]
        arrivals = (([_LABEL.sub("", line) for line in lines], at) for lines, at in arrivals)
    layout = find_layout(head)
    head = head[len(layout.preamble) :]
    values = RowReader(layout, range(len(layout.columns))).read_lines(head)
    channels = mark_signals(find_channels(layout), values)
    notes: list[str] = []
    indices = choose_leads(channels, options.leads, notes, lambda index: values[:, index])
    chosen = [channels[index] for index in indices]
    names = [channel.name for channel in chosen]
    chunks = _chunks(RowReader(layout, indices), itertools.chain([(head, t_ns)], arrivals))
    return LiveSource(
        fs=options.fs,
        leads=names,
        chunks=in_mv(chunks, chosen, options.fs, options.units),
        description="; ".join(
            [f"standard input at {options.fs:g} Hz, {name_leads(names)}", *notes]
        ),
    )


def _arrivals() -> Iterator[Lines]:
    """Whole lines as soon as they are there, with no buffer to fill first."""
    decoder = io.IncrementalNewlineDecoder(
        codecs.getincrementaldecoder("utf-8-sig")(errors="replace"), translate=True
    )
    unended = ""
    while content := os.read(sys.stdin.fileno(), _READ_BYTES):
        *lines, unended = (unended + decoder.decode(content)).split("\n")
        if len(unended) > _LONGEST_LINE_CHARS:
            raise InputError("standard input has no line ends; check the baud rate")
        yield [line for line in lines if line.strip()], unix_ns()
    if unended.strip():
        yield [unended], unix_ns()


def _head(arrivals: Iterator[Lines], n_lines: float) -> Lines:
    head: list[str] = []
    while len(head) < n_lines and (arrival := next(arrivals, None)):
        head += arrival[0]
    if not head:
        raise InputError("standard input ended without a sample; pipe in one sample a line")
    return head, unix_ns()


def _chunks(reader: RowReader, arrivals: Iterator[Lines]) -> Iterator[Chunk]:
    count = 0
    try:
        for lines, t_ns in arrivals:
            samples = reader.read_lines(lines).astype(np.float64)
            if len(samples):
                yield Chunk(samples, count, t_ns)
                count += len(samples)
    finally:
        if oddities := reader.oddities():
            log.warning("standard input: %s", "; ".join(oddities))
