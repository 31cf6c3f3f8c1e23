"""HL7's annotated ECG. Only the sequences of its rhythm series are looked at."""

import re
from datetime import datetime
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from replay.readers.common.columns import parse_time_unit
from replay.readers.common.file_source import FileSource
from replay.readers.common.leads import Channel
from replay.readers.common.options import ReadOptions, choose_recording
from replay.readers.common.tracks import Track, open_tracks, track_of
from replay.readers.common.units import unit_ratio
from replay.source import Block
from streamer.errors import InputError

_DAY_S = 86_400


class _Piece(NamedTuple):
    """A lead, or a part of one: carts that record three leads at a time write a set for each."""

    channel: Channel
    start_s: float
    fs: float
    values: Block


def open_aecg(root: Element, options: ReadOptions) -> FileSource:
    # A median beat is a `derivedSeries`, or else says what it is.
    rhythms = [
        series
        for series in root.iter("series")
        if "REPRESENTATIVE" not in _attribute(series, "code", "code")
    ]
    if not rhythms:
        raise InputError("it holds no rhythm series; export it with its waveforms")
    names = [f"series {number + 1}" for number in range(len(rhythms))]
    index = choose_recording(names, options.ecg)
    sets = rhythms[index].findall("component/sequenceSet")
    pieces = [piece for sequences in sets for piece in _pieces(sequences)]
    if not pieces:
        raise InputError("its series holds no samples; export it with the waveforms inside it")
    # A set that counts from 0 starts with the first of those that have a date.
    dated_s = min((piece.start_s for piece in pieces if piece.start_s > _DAY_S), default=0.0)
    pieces = [p._replace(start_s=p.start_s + dated_s * (p.start_s <= _DAY_S)) for p in pieces]
    first_s = min(piece.start_s for piece in pieces)
    leads = dict.fromkeys(piece.channel.name for piece in pieces)
    tracks = [_track([p for p in pieces if p.channel.name == lead], first_s) for lead in leads]
    source = open_tracks("HL7 aECG", tracks, options, [])
    return source.titled(names[index]) if len(rhythms) > 1 else source


def _pieces(sequence_set: Element) -> list[_Piece]:
    sequences = sequence_set.findall("component/sequence")
    clock = next((each for each in sequences if each.find("value/increment") is not None), None)
    if clock is None:
        raise InputError("a set of its leads states no sampling interval; export it again")
    start_s, fs = _start_s(clock), round(1 / _seconds(clock, "value/increment"), 6)
    return [
        _Piece(_channel(sequence), start_s, fs, _values(sequence))
        for sequence in sequences
        if sequence.findtext("value/digits", "").strip()
    ]


def _channel(sequence: Element) -> Channel:
    code = _attribute(sequence, "code", "code")
    name = re.sub(r"(?i)^MDC_ECG_LEAD_", "", code)
    unit = _attribute(sequence, "value/scale", "unit")
    return Channel(name or "ECG", unit, is_marked_ecg=name != code or None)


def _values(sequence: Element) -> Block:
    digits = np.fromstring(sequence.findtext("value/digits", "").replace(",", " "), sep=" ")
    scale, origin = (_attribute(sequence, f"value/{tag}", "value") for tag in ("scale", "origin"))
    units = [_attribute(sequence, f"value/{tag}", "unit") for tag in ("origin", "scale")]
    return digits * _number(scale or "1") + _number(origin or "0") * unit_ratio(*units)


def _track(pieces: list[_Piece], first_s: float) -> Track:
    fs = pieces[0].fs
    placed = [(round((p.start_s - first_s) * fs), p.values) for p in pieces if p.fs == fs]
    values = np.full(max(start + len(part) for start, part in placed), np.nan)
    # Where two overlap, the longer is the recording.
    for start, part in sorted(placed, key=lambda each: len(each[1])):
        values[start : start + len(part)] = part
    return track_of(pieces[0].channel, fs, values)


def _start_s(clock: Element) -> float:
    head = _attribute(clock, "value/head", "value")
    if stamp := re.match(r"(\d{14})(\.\d+)?", head):
        moment = datetime.strptime(stamp[1], "%Y%m%d%H%M%S") - datetime(1900, 1, 1)
        return moment.total_seconds() + float(stamp[2] or 0)
    return _seconds(clock, "value/head") if re.fullmatch(r"[\d.,]{1,7}", head) else 0.0


def _seconds(element: Element, path: str) -> float:
    unit_s = parse_time_unit(_attribute(element, path, "unit")) or 1.0
    return _number(_attribute(element, path, "value")) * unit_s


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _attribute(element: Element, path: str, name: str) -> str:
    found = element.find(path)
    return "" if found is None else found.get(name, "").strip()
