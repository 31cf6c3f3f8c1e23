"""From a worker's messages to the policy's events, with a watch on all that can fail on the way."""

import math
from collections import deque

import numpy as np

from detectors.rhythm.findings import UNUSABLE
from rpeak.trigger.events import Beat, Event, Forecast, Label, Quality, Status
from rpeak.trigger.gaps import GapWatch
from rpeak.trigger.live.timer import DayClock
from streamer import wire

SIGNAL_SILENCE_S = 0.22
"""Pieces of the waveform come every 0.1 s. They are the proof that samples are being processed."""
WORKER_SILENCE_S = 2.5
HELD_UP_S = 0.2
UPSET_S = 0.5
"""How long a passing fault holds: enough to get through whatever had queued behind it."""
CLOCK_UPSET_S = 5.0
CLOCK_SLACK_S = 0.02
RATE_SLACK = 0.03
_FAULTY_STATES = ("ended", "stalled", "gap")


class Link:
    """Follows one stream and one detector. Times are `time.perf_counter`'s."""

    def __init__(self, detector: str, clock: DayClock, now_s: float) -> None:
        self.detector = detector
        self.status: wire.Fields = {}
        self.shift_s = 0.0
        """Add this to a time to get the signal's own."""
        self._clock = clock
        self._source: tuple[object, object] | None = None
        self._told = Status(now_s, "waiting")
        self._looked_s = now_s
        self._heard_s = self._signal_s = -math.inf
        self._upset = ("", -math.inf)
        self._worker_lags_s: deque[float] = deque(maxlen=3)
        self._last_peak_s: float | None = None
        self._gaps: GapWatch | None = None
        self._is_in_gap = False

    def take(self, kind: str, fields: wire.Fields, now_s: float) -> list[Event]:
        """The events of one message, behind any change of status."""
        self._look_at_clocks(now_s)
        if fields.get("detector", self.detector) != self.detector:
            return []
        self._heard_s = now_s
        try:
            self._note_source(fields, now_s)
            events = self._translate(kind, fields, now_s)
        except (KeyError, TypeError, ValueError, AttributeError, ZeroDivisionError):
            self._hold("error", now_s)
            events = []
        return [*self._changes(now_s), *events]

    def review(self, now_s: float) -> list[Event]:
        """Any change of status that the passing of time has brought."""
        self._look_at_clocks(now_s)
        return self._changes(now_s)

    def _translate(self, kind: str, fields: wire.Fields, now_s: float) -> list[Event]:
        if kind == "status":
            return self._take_status(fields, now_s)
        self._signal_s = now_s
        if kind == "peak":
            return [self._beat(fields, now_s)]
        if kind == "wave":
            self._watch_for_gaps(fields, now_s)
            return []
        decided_s = fields["decided"] / fields["fs"] - self.shift_s
        if kind == "label":
            return [Label(decided_s, fields["sample"], fields["label"])]
        peak_s = None if fields["t_ns"] is None else self._clock.steady_s(fields["t_ns"])
        spread_ms = math.inf if fields["spread_ms"] is None else float(fields["spread_ms"])
        return [Forecast(decided_s, fields["after"], peak_s, spread_ms, fields["basis"])]

    def _take_status(self, fields: wire.Fields, now_s: float) -> list[Event]:
        # A status that waited for us says nothing of the worker's clock.
        if self._upset[0] != "suspended" or now_s > self._upset[1]:
            self._worker_lags_s.append(now_s - self._clock.steady_s(fields["t_ns"]))
        self.status = fields
        quality = (fields.get("qualities") or {}).get(self.detector)
        return [Quality(now_s, quality)] if quality else []

    def _beat(self, fields: wire.Fields, now_s: float) -> Beat:
        fs, position = fields["fs"], fields.get("position", fields["sample"])
        peak_s = self._clock.steady_s(fields["t_ns"])
        decided_s = peak_s + (fields["decided"] - position) / fs
        interval_s = None if fields["rr_ms"] is None else fields["rr_ms"] / 1000
        if fields.get("lost"):
            self._hold("lost_events", now_s)
        elif not fields.get("quality"):
            self._hold("no_quality", now_s)
        elif decided_s > now_s + CLOCK_SLACK_S or self._has_jumped(peak_s, interval_s):
            self._hold("clock", now_s)
        self._last_peak_s, self.shift_s = peak_s, position / fs - peak_s
        quality, likeness = fields.get("quality", UNUSABLE), fields.get("likeness")
        return Beat(
            decided_s, fields["sample"], peak_s, interval_s, quality, likeness, fields["late"]
        )

    def _has_jumped(self, peak_s: float, interval_s: float | None) -> bool:
        """Whether the stream's clock and its count of samples disagree on the last interval."""
        if self._last_peak_s is None or interval_s is None:
            return False
        slip_s = abs(peak_s - self._last_peak_s - interval_s)
        return slip_s > CLOCK_SLACK_S + RATE_SLACK * interval_s

    def _watch_for_gaps(self, wave: wire.Fields, now_s: float) -> None:
        """Statuses tell of lost messages, but not of samples that came as NaN."""
        self._gaps = self._gaps or GapWatch(wave["fs"] / wave["step"], self._told.time_scale)
        rows = np.frombuffer(wave["data"], wire.SAMPLE_TYPE).reshape(-1, wave["n_leads"])
        for _, is_open in self._gaps.changes(rows):
            self._is_in_gap = is_open
            self._hold("gap", now_s, 0.0)

    def _note_source(self, fields: wire.Fields, now_s: float) -> None:
        source = (fields.get("worker"), fields.get("run"))
        if self._source not in (None, source):
            self._hold("restart", now_s)
            self.status, self._last_peak_s, self._gaps, self._is_in_gap = {}, None, None, False
        self._source = source

    def _look_at_clocks(self, now_s: float) -> None:
        if now_s - self._looked_s > HELD_UP_S:
            self._hold("suspended", now_s)
        if self._clock.has_stepped():
            self._hold("clock", now_s, CLOCK_UPSET_S)
        self._looked_s = now_s

    def _hold(self, reason: str, now_s: float, for_s: float = UPSET_S) -> None:
        if now_s + for_s >= self._upset[1]:
            self._upset = (reason, now_s + for_s)

    def _changes(self, now_s: float) -> list[Event]:
        told, fault = self._told, self._fault(now_s)
        scale, burst_s = self.status.get("time_scale") or 1.0, self._seconds("burst_ms")
        if (fault, scale, burst_s) == (told.fault, told.time_scale, told.burst_s):
            return []
        self._told = Status(now_s, fault, scale, burst_s)
        return [self._told]

    def _fault(self, now_s: float) -> str:
        status, (upset, upset_until_s) = self.status, self._upset
        if not status:
            return upset if now_s <= upset_until_s else "waiting"
        if status.get("state") in _FAULTY_STATES:
            return status["state"]
        if now_s - self._heard_s > WORKER_SILENCE_S:
            return "worker_lost"
        if self._has_error():
            return "error"
        if "qualities" not in status:
            return "no_quality"
        if status.get("speed") not in (None, 1) or status.get("rate_ok") is False:
            return "speed"
        worker_lag_s = min(self._worker_lags_s, default=0.0)
        if status.get("clock_ok") is False or abs(worker_lag_s) > CLOCK_SLACK_S:
            return "clock"
        if now_s <= upset_until_s:
            return upset
        if self._is_in_gap:
            return "gap"
        patience_s = SIGNAL_SILENCE_S + self._seconds("burst_ms") + self._seconds("jitter_ms")
        return "stalled" if now_s - self._signal_s > patience_s else ""

    def _has_error(self) -> bool:
        """Another detector's failure is none of ours."""
        states = self.status.get("detectors") or {}
        failed = {name for name, state in states.items() if state == "error"}
        return self.status.get("state") == "error" and (not failed or self.detector in failed)

    def _seconds(self, key: str) -> float:
        return (self.status.get(key) or 0.0) / 1000
