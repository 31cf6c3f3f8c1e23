"""Read wire events into what the page needs. A malformed event raises `BadMessage`."""

import math
from base64 import b64encode
from typing import Any, NamedTuple

import numpy as np

from detectors.base import MAX_FS, MAX_LEADS, MIN_FS, Samples
from streamer.wire import MAX_INDEX, SAMPLE_TYPE, BadMessage, Fields

_LONGEST_NAME = 100
_LONGEST_DETAIL = 1000
_MOST_ENTRIES = 64
_LINK_FIGURES = ("jitter_ms", "burst_ms", "measured_fs", "speed")


class Beat(NamedTuple):
    run: str
    detector: str
    seq: int
    sample: int
    decided: int
    fs: float
    t_ns: int
    rr_ms: float | None
    late: bool
    confidence: float | None
    latency_ms: float | None
    """From sending sample `decided` to the monitor holding the event."""
    position: float
    quality: str
    label: str = ""
    """It comes in an event of its own, and never from an older worker."""

    @property
    def peak_s(self) -> float:
        return self.position / self.fs

    def for_page(self) -> Fields:
        return {
            "detector": self.detector,
            "peak_s": self.peak_s,
            "decided_s": self.decided / self.fs,
            "rr_ms": self.rr_ms,
            "late": self.late,
            "latency_ms": self.latency_ms,
            "label": self.label,
            "quality": self.quality,
        }


class Label(NamedTuple):
    run: str
    detector: str
    sample: int
    label: str
    quality: str


class Outcome(NamedTuple):
    t_ns: int
    fired: bool
    reason: str


class Report(NamedTuple):
    """What a trigger says of itself. `holding` and the skips' keys are reasons."""

    trigger: str
    when: str
    armed: bool
    holding: str
    pulses: int
    skips: dict[str, int]
    recent: list[Outcome]


class Block(NamedTuple):
    """A short stretch of a waveform, or of a detector's trace."""

    run: str
    start_s: float
    row_s: float
    rows: Samples
    detector: str
    names: list[str]

    def for_page(self, column: int | None = None) -> Fields:
        rows = self.rows if column is None else self.rows[:, column % self.rows.shape[1], None]
        block = {
            "start_s": self.start_s,
            "row_s": self.row_s,
            "columns": rows.shape[1],
            "data": b64encode(rows.tobytes()).decode(),
        }
        return block | {"detector": self.detector, "names": self.names} if self.detector else block


def read_status(event: Fields) -> Fields:
    """Only `state` is required: the wire format's further keys are optional."""
    detectors = event.get("detectors")
    states = detectors.items() if isinstance(detectors, dict) else ()
    return {
        "run": _run(event),
        "state": _required(event, "state", str)[:_LONGEST_NAME],
        "detail": str(event.get("detail") or "")[:_LONGEST_DETAIL],
        "fs": _number(event.get("fs")),
        "leads": _names(event.get("leads"), int(_number(event.get("n_leads")) or 0)),
        "detectors": [{"name": _name(name), "state": _name(state)} for name, state in states],
        "progress": _number(event.get("progress")),
        "heart_rate_bpm": _number(event.get("heart_rate_bpm")),
        "lag_ms": _number(event.get("lag_ms")),
        "overloaded": event.get("overloaded") is True,
        "quality": _name(event.get("quality") or ""),
        "clock_ok": event.get("clock_ok") is not False,
        "rate_ok": event.get("rate_ok") is not False,
        **{key: _number(event.get(key)) for key in _LINK_FIGURES},
    }


def read_beat(event: Fields, received_ns: int) -> Beat:
    sent_ns, sample = event.get("sent_ns"), _required(event, "sample", int)
    return Beat(
        run=_run(event),
        detector=_name(_required(event, "detector", str)),
        seq=_required(event, "seq", int),
        sample=sample,
        decided=_required(event, "decided", int),
        fs=_within(event, "fs", MIN_FS, MAX_FS),
        t_ns=_required(event, "t_ns", int),
        rr_ms=_number(event.get("rr_ms")),
        late=event.get("late") is True,
        confidence=_number(event.get("confidence")),
        latency_ms=(received_ns - sent_ns) / 1e6 if isinstance(sent_ns, int) else None,
        position=_number(event.get("position")) or float(sample),
        quality=_name(event.get("quality") or ""),
    )


def read_label(event: Fields) -> Label:
    return Label(
        run=_run(event),
        detector=_name(_required(event, "detector", str)),
        sample=_required(event, "sample", int),
        label=_name(_required(event, "label", str)),
        quality=_name(event.get("quality") or ""),
    )


def read_report(event: Fields) -> Report:
    skips, recent = _required(event, "skips", dict), _required(event, "recent", list)
    return Report(
        trigger=_name(_required(event, "trigger", str)),
        when=_name(event.get("when") or ""),
        armed=event.get("armed") is True,
        holding=_name(event.get("holding") or ""),
        pulses=_required(event, "pulses", int),
        skips={_name(key): _required(skips, key, int) for key in list(skips)[:_MOST_ENTRIES]},
        recent=[_read_outcome(each) for each in recent[-_MOST_ENTRIES:]],
    )


def _read_outcome(entry: object) -> Outcome:
    if not isinstance(entry, dict):
        raise BadMessage("'recent' holds something other than maps")
    reason = _name(entry.get("reason") or "")
    return Outcome(_required(entry, "t_ns", int), entry.get("fired") is True, reason)


def read_block(event: Fields) -> Block:
    fs = _within(event, "fs", MIN_FS, MAX_FS)
    columns = int(_within(event, "n_leads", 1, MAX_LEADS))
    data = _required(event, "data", bytes)
    if not data or len(data) % (SAMPLE_TYPE.itemsize * columns):
        raise BadMessage("'data' is not whole rows")
    detector = _name(event.get("detector") or "")
    return Block(
        run=_run(event),
        start_s=_within(event, "first", 0, MAX_INDEX) / fs,
        row_s=_within(event, "step", 1, MAX_FS) / fs,
        rows=np.frombuffer(data, SAMPLE_TYPE).reshape(-1, columns),
        detector=detector,
        names=_names(event.get("names"), columns) if detector else [],
    )


def _run(event: Fields) -> str:
    """As text, since JavaScript's numbers cannot hold 64 bits."""
    run = event.get("run")
    return str(run) if isinstance(run, int) else ""


def _name(value: object) -> str:
    return str(value)[:_LONGEST_NAME]


def _names(given: object, count: int) -> list[str]:
    """Columns without names are numbered from 0, as `--leads` numbers them."""
    if not isinstance(given, list) or len(given) != count:
        return [f"lead {number}" for number in range(min(count, MAX_LEADS))]
    return [_name(name) for name in given[:MAX_LEADS]]


def _number(value: object) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def _required(event: Fields, key: str, kind: type) -> Any:
    if not isinstance(event.get(key), kind):
        raise BadMessage(f"{key!r} is missing or not {kind.__name__}")
    return event[key]


def _within(event: Fields, key: str, low: float, high: float) -> float:
    value = _number(event.get(key))
    if value is None or not low <= value <= high:
        raise BadMessage(f"{key!r} is missing or out of range")
    return value
