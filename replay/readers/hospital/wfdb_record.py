"""WFDB records: one segment or many, with mixed rates and units.

The wfdb package reads whatever `wfdb_plain` does not.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from replay.readers.common.assemble import MOST_VALUES_AT_ONCE, assemble, at_one_rate, block_rows
from replay.readers.common.file_source import FileSource
from replay.readers.common.leads import Channel, choose_leads
from replay.readers.common.options import ReadOptions
from replay.readers.common.units import unit_ratio
from replay.readers.companions import header_text
from replay.readers.hospital.wfdb_plain import PlainHeader, parse_plain_header, read_plain_frames
from replay.source import Block
from streamer.errors import InputError

_BYTES_PER_SAMPLE = {
    **{"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4},
    **{"212": 3 / 2, "310": 4 / 3, "311": 4 / 3},
}
_DIFFERENCES_FORMAT = "8"


@dataclass(frozen=True)
class _Segment:
    base: Path
    header: Any
    """None for a stretch in which nothing was recorded."""
    n_frames: int
    channels: list[Channel]


def open_wfdb(header_path: Path, options: ReadOptions) -> FileSource:
    base = header_path.absolute().with_suffix("")
    header = _read_header(base)
    segments = _segments(base, header)
    # The first segment that has a header lists every channel, whatever the layout.
    layout = next((segment for segment in segments if segment.channels), None)
    if layout is None:
        raise InputError("its header lists no signals; name a record that has some")
    notes: list[str] = []
    chosen = choose_leads(layout.channels, options.leads, notes)
    channels = [layout.channels[index] for index in chosen]
    rates = {layout.header.samps_per_frame[index] or 1 for index in chosen}
    per_frame = max(rates)
    if len(rates) > 1:
        notes.append("slower leads interpolated")
    by_name = getattr(header, "layout", None) == "variable"
    places = [_places(segment, channels) if by_name else chosen for segment in segments]
    for segment, indices in zip(segments, places, strict=True):
        _check_files(segment, indices)

    def read() -> Iterator[Block]:
        for segment, indices in zip(segments, places, strict=True):
            yield from _segment_blocks(segment, indices, channels, per_frame)

    n_rows = per_frame * sum(segment.n_frames for segment in segments)
    return assemble("WFDB", channels, header.fs * per_frame, n_rows, read, options, notes)


def _read_header(base: Path) -> Any:
    if not Path(f"{base}.hea").is_file():
        raise InputError(f"the header {base.name}.hea is missing; put it in {base.parent}")
    if plain := parse_plain_header(header_text(Path(f"{base}.hea"))):
        return plain
    import wfdb

    try:
        header = wfdb.rdheader(str(base))
    except Exception as error:  # wfdb raises bare Exception, among others.
        raise InputError(
            f"{base.name}.hea is no valid WFDB header ({error}); fetch it again"
        ) from error
    if not _has_segments(header) and len(header.file_name or []) != header.n_sig:
        raise InputError(f"{base.name}.hea is truncated: signal lines are missing; fetch it again")
    return header


def _has_segments(header: Any) -> bool:
    return hasattr(header, "seg_name")


def _segments(base: Path, header: Any) -> list[_Segment]:
    if not _has_segments(header):
        # A length of 0, like none, leaves it to the size of the signal file.
        return [_segment(base, header, header.sig_len or None)]
    return [
        _Segment(base, None, n_frames, [])
        if name == "~"
        else _segment(base.parent / name, _read_header(base.parent / name), n_frames)
        for name, n_frames in zip(header.seg_name, header.seg_len, strict=True)
    ]


def _segment(base: Path, header: Any, n_frames: int | None) -> _Segment:
    if _has_segments(header):
        raise InputError(f"its segment {base.name} has segments itself, which WFDB forbids")
    if n_frames is None:
        n_frames = _frames_stored(base, header, 0) if header.n_sig else 0
    return _Segment(base, header, n_frames or 0, _channels(base, header))


def _channels(base: Path, header: Any) -> list[Channel]:
    # wfdb drops what is not ASCII, which would turn microvolts into volts.
    text = Path(f"{base}.hea").read_bytes()
    has_micro_sign = re.search(rb"/(\xc2?\xb5|\xce\xbc)V", text)
    return [
        Channel(name or f"signal {index}", "uV" if unit == "V" and has_micro_sign else unit or "mV")
        for index, (name, unit) in enumerate(
            zip(header.sig_name or [], header.units or [], strict=True)
        )
    ]


def _places(segment: _Segment, channels: Sequence[Channel]) -> list[int | None]:
    """Where each channel is in a segment that may lack some."""
    names = [channel.name for channel in segment.channels]
    return [names.index(each.name) if each.name in names else None for each in channels]


def _frames_stored(base: Path, header: Any, index: int) -> int | None:
    """Frames in the file that holds a channel. None if it is compressed."""
    name = header.file_name[index]
    file = base.parent / name
    if not file.is_file():
        raise InputError(f"the signal file {name} is missing; put it beside the header")
    if header.fmt[index] not in _BYTES_PER_SAMPLE:
        return None
    shared = zip(header.file_name, header.samps_per_frame, strict=True)
    per_frame = sum(count or 1 for other, count in shared if other == name)
    size = file.stat().st_size - (header.byte_offset[index] or 0)
    return math.floor(size / _BYTES_PER_SAMPLE[header.fmt[index]] / per_frame + 1e-6)


def _check_files(segment: _Segment, indices: Sequence[int | None]) -> None:
    if segment.header is None:
        return
    n_values = sum(count or 1 for count in segment.header.samps_per_frame or [])
    if n_values * (segment.n_frames if _is_read_whole(segment.header) else 1) > MOST_VALUES_AT_ONCE:
        raise InputError(
            f"{segment.base.name} must be read over {MOST_VALUES_AT_ONCE:,} samples at a time, "
            "which is the limit; convert it to format 16 with WFDB's xform"
        )
    if not segment.n_frames:
        return
    if segment.header.sig_len == 0 and _is_read_whole(segment.header):
        raise InputError(f"{segment.base.name}.hea gives a length of 0; remove that field")
    for index in indices:
        if index is None:
            continue
        stored = _frames_stored(segment.base, segment.header, index)
        if stored is None:
            _read_frames(segment, [index], segment.n_frames - 1, segment.n_frames)
        elif stored < segment.n_frames:
            raise InputError(
                f"{segment.header.file_name[index]} is truncated: it holds {max(stored, 0)} of "
                f"{segment.n_frames} samples; fetch it again"
            )


def _segment_blocks(
    segment: _Segment, indices: Sequence[int | None], channels: Sequence[Channel], per_frame: int
) -> Iterator[Block]:
    held = {} if segment.header is None else {k: i for k, i in enumerate(indices) if i is not None}
    step = block_rows(max(len(segment.channels), len(channels)) * per_frame)
    if held and _is_read_whole(segment.header):
        step = max(segment.n_frames, 1)
    # A segment may use another unit than its record.
    gains = [unit_ratio(segment.channels[i].unit, channels[k].unit) for k, i in held.items()]
    for start in range(0, segment.n_frames, step):
        stop = min(start + step, segment.n_frames)
        block = np.full(((stop - start) * per_frame, len(channels)), np.nan)
        if held:
            columns = _read_frames(segment, list(held.values()), start, stop)
            block[:, list(held)] = at_one_rate(columns, len(block)) * gains
        yield block


def _is_read_whole(header: Any) -> bool:
    """Whether wfdb can read the record only from end to end."""
    if isinstance(header, PlainHeader):
        return False
    return not header.sig_len or _DIFFERENCES_FORMAT in header.fmt


def _read_frames(segment: _Segment, indices: list[int], start: int, stop: int) -> list[Block]:
    if isinstance(segment.header, PlainHeader):
        return read_plain_frames(segment.base.parent, segment.header, indices, start, stop)
    import wfdb

    try:
        record = wfdb.rdrecord(
            str(segment.base),
            sampfrom=start,
            sampto=stop if segment.header.sig_len else None,
            channels=indices,
            smooth_frames=False,
        )
    except Exception as error:  # As above.
        raise InputError(
            f"the signals of {segment.base.name} are truncated or damaged ({error}); "
            "fetch them again"
        ) from error
    return record.e_p_signal
