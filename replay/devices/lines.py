"""Samples as lines of text, as boards print them: a table's rows, or `name:value` pairs."""

import codecs
import io
import itertools
import logging
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from replay.devices.connection import Connection, Pause
from replay.devices.live import HEAD_S, Arrival, Arrivals, live_source, select
from replay.devices.packet_count import PacketCount
from replay.readers.common.columns import mark_signals
from replay.readers.common.leads import Channel, choose_leads
from replay.readers.common.options import ReadOptions
from replay.readers.text.header import find_channels
from replay.readers.text.layout import find_layout
from replay.readers.text.rows import RowReader
from replay.source import Block, LiveSource
from replay.stamps.recorded import UnusableStamps, trace_timeline
from streamer.errors import InputError
from streamer.system_time import unix_ns

_MEASURING_S = 4.0
_SETTLING_S = 0.5
_PATIENCE_S = 4.0
_LONGEST_LINE_CHARS = 2**16
_GARBLED_CHARS = 400
# The Arduino plotter's form: "ecg:512,light:3".
_LABEL = re.compile(r"([A-Za-z_]\w*) ?: ?(?=[-+.\d])")
_DIGIT = re.compile(r"\d")
_NO_TEXT = re.compile(r"[\0-\x08\x0e-\x1f\ufffd]")

log = logging.getLogger(__name__)

Received = tuple[bytes, float]
"""Bytes, and the Unix time at which they came."""


class _Lines(NamedTuple):
    texts: list[str]
    at_s: float


def open_lines(connection: Connection[Received], options: ReadOptions) -> LiveSource:
    """Wait for the first lines, and learn the layout from them as from a file's."""
    with connection:
        items = _split(connection)
        head = _wait_for_head(items, options.fs, connection.title)
        head, items = _without_labels(head, items)
        try:
            layout = find_layout([text for lines in head for text in lines.texts])
        except InputError as error:
            raise InputError(f"{connection.title}: {error}") from error
        columns = range(len(layout.columns))
        head = _skip(head, len(layout.preamble))
        first = list(_read(RowReader(layout, columns), iter(head)))
        values = np.concatenate([each.samples for each in first if isinstance(each, Arrival)])
        channels = mark_signals(find_channels(layout), values)
        notes: list[str] = []
        fs = options.fs or _measure_rate(head, notes)
        leads = choose_leads(channels, options.leads, notes, lambda index: values[:, index])
        count = _find_count(channels, values, fs)
        rows = _read(RowReader(layout, columns), itertools.chain(head, items), connection.title)
        arrivals = select(rows, leads, count)
        chosen = [channels[index] for index in leads]
        return live_source(connection, arrivals, fs, chosen, options.units, notes)


def _split(connection: Connection[Received]) -> Iterator[_Lines | Pause]:
    """Whole lines as soon as they are there, with no buffer to fill first."""
    decoder = io.IncrementalNewlineDecoder(
        codecs.getincrementaldecoder("utf-8-sig")(errors="replace"), translate=True
    )
    unended = ""
    n_chars = n_garbled = 0
    for item in connection.items:
        if isinstance(item, Pause):
            unended = "" if item is Pause.LOST else unended
            yield item
            continue
        text = decoder.decode(item[0])
        *texts, unended = (unended + text).split("\n")
        # A board's boot loader may talk at another speed, but only for a moment.
        if n_chars < _LONGEST_LINE_CHARS // 16:
            n_chars, n_garbled = n_chars + len(text), n_garbled + len(_NO_TEXT.findall(text))
        if n_garbled > max(_GARBLED_CHARS, n_chars / 4) or len(unended) > _LONGEST_LINE_CHARS:
            raise InputError(f"{connection.title} sends no lines of text; check the baud rate")
        yield _Lines([text for text in texts if text.strip()], item[1])
    if unended.strip():
        yield _Lines([unended], unix_ns() / 1e9)


def _wait_for_head(items: Iterator[_Lines | Pause], fs: float | None, title: str) -> list[_Lines]:
    head: list[_Lines] = []
    stamps: list[float] = []
    complain_at_s = unix_ns() / 1e9 + _PATIENCE_S
    for item in items:
        if isinstance(item, _Lines):
            head.append(item)
            stamps += [item.at_s for text in item.texts if _DIGIT.search(text)]
        elif item is Pause.LOST:
            head, stamps = [], []
        if stamps and (len(stamps) >= HEAD_S * fs if fs else stamps[-1] - stamps[0] > _MEASURING_S):
            break
        if not stamps and unix_ns() / 1e9 > complain_at_s:
            complain_at_s = np.inf
            log.info("waiting for numbers from %s; check the electrodes and the baud rate", title)
    if not stamps:
        raise InputError(f"{title} ended without a sample; send one sample a line")
    return head


def _without_labels(
    head: list[_Lines], rest: Iterator[_Lines | Pause]
) -> tuple[list[_Lines], Iterator[_Lines | Pause]]:
    """Turn `name:value` pairs into a table with a row of names."""
    texts = [text for lines in head for text in lines.texts if _DIGIT.search(text)]
    recent = [_LABEL.findall(text) for text in texts[-9:]]
    if not (labels := max(recent, key=recent.count)):
        return head, rest

    def strip(lines: _Lines) -> _Lines:
        # Lines with other names are no samples. One such as "!" is a missing one.
        kept = (text for text in lines.texts if _LABEL.findall(text) == labels or len(text) < 4)
        return lines._replace(texts=[_LABEL.sub("", text) for text in kept])

    row = _LABEL.sub("", next(text for text in texts if _LABEL.findall(text) == labels))
    delimiter = next((mark for mark in ",\t;" if mark in row), " ")
    head = [_Lines([delimiter.join(labels)], head[0].at_s), *map(strip, head)]
    return head, (strip(item) if isinstance(item, _Lines) else item for item in rest)


def _skip(head: list[_Lines], count: int) -> list[_Lines]:
    kept = []
    for texts, at_s in head:
        kept.append(_Lines(texts[count:], at_s))
        count = max(0, count - len(texts))
    return kept


def _read(reader: RowReader, items: Iterator[_Lines | Pause], title: str = "") -> Arrivals:
    try:
        for item in items:
            if isinstance(item, Pause):
                yield item
            elif len(samples := reader.read_lines(item.texts)):
                yield Arrival(samples, np.full(len(samples), item.at_s))
    finally:
        if title and (oddities := reader.oddities()):
            log.warning("%s: %s", title, "; ".join(oddities))


def _measure_rate(head: list[_Lines], notes: list[str]) -> float:
    stamps = np.array([at_s for texts, at_s in head for _ in texts])
    # What waited in a buffer comes all at once.
    stamps = stamps[stamps > stamps[0] + _SETTLING_S]
    try:
        fs = trace_timeline([stamps]).rate_hz(1.0)
    except UnusableStamps as error:
        raise InputError(f"the lines {error}; give the rate with --fs HZ") from error
    notes.append("the rate was measured (give it with --fs)")
    return fs


def _find_count(channels: list[Channel], head: Block, fs: float) -> PacketCount | None:
    """A column that rises by one. A clock's steps are larger, and jitter."""
    counts = (PacketCount.learn(head, at, fs) for at, c in enumerate(channels) if not c.is_signal)
    return next((count for count in counts if count and count.stride == 1), None)
