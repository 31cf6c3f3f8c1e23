"""XDF, as LabRecorder writes it, through pyxdf."""

import logging
import struct
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pyxdf

from replay.readers.common.assemble import Gaps, assemble, block_rows
from replay.readers.common.file_source import FileSource
from replay.readers.common.leads import choose_leads, has_leads, is_ecg
from replay.readers.common.options import ReadOptions, choose_recording
from replay.readers.common.shape import first_rows
from replay.readers.common.stream_info import StreamInfo, parse_stream_info
from replay.readers.text.decoding import open_bytes
from replay.source import Block
from replay.stamps.recorded import UnusableStamps, trace_timeline
from streamer.errors import InputError

_STREAM_HEADER = 2
_LARGEST_HEADER_BYTES = 2**24
_DAMAGED = "it is truncated or damaged; copy it again"


class _Spool:
    """Rows of numbers in a nameless temporary file, since pyxdf would keep them all in memory."""

    def __init__(self, width: int) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._width = width
        self.n_rows = 0

    def append(self, rows: Block) -> None:
        self._file.write(rows.astype(float).tobytes())
        self.n_rows += len(rows)

    def blocks(self, indices: list[int]) -> Iterator[Block]:
        step, row_bytes = block_rows(self._width), 8 * self._width
        for start in range(0, self.n_rows, step):
            self._file.seek(start * row_bytes)
            rows = np.frombuffer(self._file.read(step * row_bytes)).reshape(-1, self._width)
            yield rows[:, indices]


class _Complaints(logging.Handler):
    """pyxdf logs damage and reads on."""

    seen = False

    def emit(self, record: logging.LogRecord) -> None:
        self.seen = self.seen or record.levelno >= logging.ERROR


def open_xdf(path: Path, options: ReadOptions) -> FileSource:
    """The chosen stream's name, and its ECG."""
    streams = _streams(path)
    name = _choose_stream({name: info for name, (_, info) in streams.items()}, options)
    stream_id, info = streams[name]
    spool = _load(path, stream_id, len(info.channels))
    notes: list[str] = []
    leads = choose_leads(
        info.channels, options.leads, notes, lambda i: first_rows(spool.blocks([i]), 1)[:, 0]
    )
    fs, gaps = _rate_and_gaps(spool, info.fs, notes)
    channels = [info.channels[index] for index in leads]
    return assemble(
        "XDF", channels, fs, spool.n_rows, lambda: spool.blocks(leads), options, notes, gaps
    ).titled(name)


def _has_ecg(info: StreamInfo) -> bool:
    return any(map(is_ecg, info.channels)) and not 0 < info.fs < 20


def _choose_stream(streams: dict[str, StreamInfo], options: ReadOptions) -> str:
    if options.ecg in streams:
        return str(options.ecg)
    with_leads = [name for name, info in streams.items() if has_leads(info.channels, options.leads)]
    with_ecg = [name for name, info in streams.items() if _has_ecg(info)]
    if options.leads and options.ecg is None and len(with_leads) == 1:
        return with_leads[0]
    names = with_ecg or [name for name, info in streams.items() if info.fs] or list(streams)
    return names[choose_recording(names, options.ecg)]


def _streams(path: Path) -> dict[str, tuple[int, StreamInfo]]:
    """The numeric streams by name, each with its id."""
    streams: dict[str, tuple[int, StreamInfo]] = {}
    try:
        for stream_id, xml in _stream_headers(path):
            info = parse_stream_info(xml)
            if info.is_numeric:
                name = info.name if info.name not in streams else f"{info.name} {stream_id}"
                streams[name] = (stream_id, info)
    except (ParseError, ValueError, struct.error) as error:
        raise InputError(_DAMAGED) from error
    if not streams:
        raise InputError("it holds no stream of numbers; record the ECG's stream too")
    return streams


def _stream_headers(path: Path) -> Iterator[tuple[int, str]]:
    """Walk the chunks. pyxdf's own listing leaves out the channels, and misses a cut-off end."""
    with open_bytes(path) as file:
        file.seek(4)
        while size_bytes := file.read(1):
            size = int.from_bytes(file.read(size_bytes[0]), "little")
            (tag,) = struct.unpack("<H", file.read(2))
            if size_bytes[0] not in (1, 4, 8) or size < 3:
                raise ValueError("not a chunk")
            if tag == _STREAM_HEADER:
                content = file.read(min(size - 2, _LARGEST_HEADER_BYTES))
                yield int.from_bytes(content[:4], "little"), content[4:].decode(errors="replace")
                continue
            file.seek(min(size - 3, 2**40), 1)
            if not file.read(1):
                raise ValueError("cut off")


def _load(path: Path, stream_id: int, n_channels: int) -> _Spool:
    """A stream's samples, with their stamps as a last column."""
    spool = _Spool(n_channels + 1)
    nothing = np.empty((0, n_channels)), np.empty(0)

    def keep(values: Block, stamps: Block, header: Any, _: int) -> tuple[Block, Block, Any]:
        spool.append(np.column_stack([values, stamps]))
        return (*nothing, header)

    complaints, log = _Complaints(), logging.getLogger("pyxdf")
    log.addHandler(complaints)
    log.propagate, propagated = False, log.propagate
    try:
        with open_bytes(path) as file:
            pyxdf.load_xdf(
                file, stream_id, on_chunk=keep, synchronize_clocks=False, dejitter_timestamps=False
            )
    except (ParseError, ValueError, KeyError, struct.error) as error:
        raise InputError(_DAMAGED) from error
    finally:
        log.removeHandler(complaints)
        log.propagate = propagated
    if complaints.seen:
        raise InputError(_DAMAGED)
    return spool


def _rate_and_gaps(spool: _Spool, nominal_fs: float, notes: list[str]) -> tuple[float, Gaps]:
    """A device's true rate is a little off its nominal one, and the stamps show by how much."""
    try:
        timeline = trace_timeline(block[:, 0] for block in spool.blocks([-1]))
    except UnusableStamps as error:
        notes.append(f"its time stamps {error}, and were ignored")
        return nominal_fs, ()
    fs = timeline.rate_hz(1.0)
    if nominal_fs and abs(fs / nominal_fs - 1) > 0.1:
        notes.append(f"its time stamps give {fs:g} Hz, and were ignored")
        return nominal_fs, ()
    if nominal_fs and abs(fs / nominal_fs - 1) <= timeline.tolerance:
        return nominal_fs, timeline.gaps
    notes.append("rate from its time stamps")
    return fs, timeline.gaps
