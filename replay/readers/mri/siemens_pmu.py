"""Siemens' PMU logs: one long line of numbers, and a footer.

The line starts with four or five settings. Among the samples stand the scanner's trigger marks,
and messages between 5002 and 6002. It ends at 5003. An ECG's channels take turns, each in a range
of its own.
"""

import re

import numpy as np

from replay.readers.common.file_source import FileSource
from replay.readers.common.leads import Channel
from replay.readers.common.options import ReadOptions
from replay.readers.common.tracks import open_tracks, track_of
from replay.readers.common.units import COUNTS
from replay.readers.text.decoding import TextFile
from replay.source import Block
from streamer.errors import InputError

_LARGEST_MB = 48
_MESSAGE = re.compile(r"\b5002\b.*?(?:\b6002\b|\Z)", re.DOTALL)
_END = re.compile(r"\b5003\b|ECG +Freq")
_SAMPLE_RANGE = 2**12
_CHANNEL_RANGE = 2**13
_MOST_CHANNELS = 5
_RATES_HZ = (400, 200, 100, 50)
_DAY_MS = 86_400_000


def open_pmu(file: TextFile, options: ReadOptions) -> FileSource:
    text = file.whole(_LARGEST_MB).encode("ascii", "ignore").decode()
    start = re.search(r"(?m)^\W*((?:\d+[^\w\n]+){4,5}?(?=5002\b)|(?:\d+[^\w\n]+){4})", text)
    if start is None:
        raise InputError("it is a Siemens log that holds no samples; check that it was saved whole")
    body = text[start.end() :]
    columns = _channels(_samples(body))
    fs, doubt = _rate(len(columns[0]), text)
    # What comes before this message can be the stretch on which the scanner trained its trigger.
    if training := re.search(r"\b5002\W+uiHwRevisionPeru", body):
        later = _channels(_samples(body[training.start() :]))
        if (timed := _rate(len(later[0]), text))[1] < doubt:
            columns, (fs, doubt) = later, timed
    notes = [f"its footer gives no rate, so {fs} Hz was assumed"] if doubt == np.inf else []
    named = re.search(r"(?:LOGVERSION_|Logging )([A-Z]+)", body[:200])
    is_ecg = len(columns) > 1 or len(re.findall(r"\d+", start[1])) == 5
    sensor = named[1] if named else "ECG" if is_ecg else "PULS or RESP"
    tracks = [
        track_of(_channel(f"{sensor}{number}" if len(columns) > 1 else sensor, column), fs, column)
        for number, column in enumerate(columns, start=1)
    ]
    return open_tracks("Siemens PMU log", tracks, options, notes)


def _samples(body: str) -> Block:
    numbers = _END.split(_MESSAGE.sub(" ", body), maxsplit=1)[0]
    try:
        values = np.fromstring(re.sub(r'[,;"`]', " ", numbers), np.float32, sep=" ")
    except ValueError as error:
        raise InputError("it has text among its samples; copy it from the scanner again") from error
    values = values[np.isfinite(values)]
    return values[(values < _SAMPLE_RANGE) | (values >= _CHANNEL_RANGE)]


def _channels(values: Block) -> list[Block]:
    ranges = values // _CHANNEL_RANGE
    counts = [np.count_nonzero(ranges == index) for index in range(_MOST_CHANNELS)]
    used = [index for index, count in enumerate(counts) if count > max(counts) / 2]
    if len(used) > 1:
        return [values[ranges == index] for index in used]
    # Without ranges, a sample is most like the one that is a whole turn later.
    head = values[: 10**5]
    turns = range(1, _MOST_CHANNELS + 1)
    count = min(turns, key=lambda turn: np.abs(head[turn:] - head[:-turn]).sum())
    return [values[index::count] for index in range(count)]


def _rate(n_samples: int, text: str) -> tuple[int, float]:
    """The usual rate that fits the footer's times, and by what share it misses them."""
    times_ms = re.findall(r"Log(?:Start|Stop)MDHTime:\W*(\d{1,9})", text[-2000:])
    duration_s = (int(times_ms[1]) - int(times_ms[0])) % _DAY_MS / 1000 if times_ms[1:] else 0
    for fs in _RATES_HZ:
        if duration_s and (miss := abs(n_samples / duration_s / fs - 1)) < 0.2:
            return fs, miss
    return _RATES_HZ[0], np.inf


def _channel(name: str, values: Block) -> Channel:
    """A channel that was not connected is logged as a constant."""
    is_dead = not len(values) or values.min() == values.max()
    return Channel(name, COUNTS, is_marked_ecg=False if is_dead else None)
