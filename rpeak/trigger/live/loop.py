"""The live trigger: one thread receives events, runs the policy, and sends each pulse on time."""

import contextlib
import dataclasses
import logging
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Self

from rpeak.api import DEFAULT_DETECTOR
from rpeak.trigger.events import PULSE, Decision, Event
from rpeak.trigger.live.advice import Adviser
from rpeak.trigger.live.link import Link
from rpeak.trigger.live.reports import News, Reporter
from rpeak.trigger.live.timer import POLL_SLACK_S, DayClock, ask_for_priority, wait_until
from rpeak.trigger.offload import Offload
from rpeak.trigger.outputs.base import Output
from rpeak.trigger.policy import Policy
from rpeak.trigger.protocol import Protocol
from rpeak.trigger.records import record_of, start_record
from streamer import wire
from streamer.client.feed import Feed
from streamer.errors import InputError
from streamer.system_time import unix_ns
from streamer.transport.keys import Keys
from streamer.worker.event_log import EventLog

TICK_S = 0.05
REPORT_S = 1.0
NOTICE_S = 0.0003
"""A pulse is decided this far ahead, so that nothing but the write is left for its moment."""
DELIVERY_S = 0.0002
"""After a pulse, the core is left to the driver that delivers it, and the bookkeeping waits."""

log = logging.getLogger(__name__)


class LiveTrigger:
    """Call `run` on one thread. Others hold `lock` to touch `policy`, and may call `stop`."""

    def __init__(
        self,
        endpoint: str,
        stream: str,
        protocol: Protocol,
        outputs: Sequence[Output],
        *,
        detector: str | None = None,
        keys: Keys | None = None,
        log_path: Path | None = None,
        forecasts: bool = False,
    ) -> None:
        self.lock = threading.RLock()
        self.listeners: list[Callable[[News], None]] = []
        """Told of each decision, each change and each second. They must not block."""
        self._stream, self._outputs = wire.check_stream_name(stream), outputs
        self._wanted_detector, self._wants_forecasts = detector, forecasts
        apart_s = max([protocol.min_interval_s, *(output.busy_s for output in outputs)])
        protocol = dataclasses.replace(protocol, min_interval_s=apart_s)
        self.policy = Policy(protocol, max([NOTICE_S, *(output.notice_s for output in outputs)]))
        self._clock = DayClock()
        self._link: Link | None = None
        self._holding, self._report_due_s, self._check_due_s = "", 0.0, 0.0
        self._was_live = self._is_stopping = False
        with contextlib.ExitStack() as stack:
            self._log = EventLog(log_path) if log_path else None
            if self._log:
                stack.callback(self._log.close)
            self._feed = Feed(endpoint, [wire.topic("status", stream), wire.WORKER_TOPIC], keys)
            stack.callback(self._feed.close)
            self._reporter = stack.enter_context(Reporter(endpoint, stream, keys))
            self._notes: Offload[str] = Offload(lambda note: log.warning("%s", note))
            stack.callback(self._notes.close)
            self._adviser = Adviser(self._notes.put)
            self._resources = stack.pop_all()
        self._write_log(start_record(protocol) | {"stream": stream, "t_ns": unix_ns()})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()

    def connect(self, timeout_s: float) -> None:
        """Wait for the worker's word, so that a wrong detector or key is told at once."""
        for item in self._feed.wait_until_connected(timeout_s):
            self._take(*item, time.perf_counter())

    def stop(self) -> None:
        """Safe in a signal handler."""
        self._is_stopping = True

    def run(self, until_end: bool = False) -> None:
        """Return once stopped, once all pulses are sent, or, if asked, at the stream's end."""
        ask_for_priority()
        try:
            while not (self._is_stopping or self.policy.is_done or (until_end and self._has_ended)):
                self._step()
        finally:
            with self.lock:
                self._tell(self.policy.withdraw("stopped"))
                self._announce(None, "count" if self.policy.is_done else "stopped")

    def change(self, protocol: Protocol) -> None:
        with self.lock:
            self._tell(self.policy.change(protocol))

    @property
    def _has_ended(self) -> bool:
        """A run that was over before we came still repeats `ended`, which does not count."""
        return self._was_live and self._holding == "ended"

    def _step(self) -> None:
        with self.lock:
            wait_s = self.policy.due_s - time.perf_counter() - POLL_SLACK_S
        item = self._feed.receive(min(max(wait_s, 0.0), TICK_S))
        with self.lock:
            now_s = time.perf_counter()
            # Nothing fires while a message waits, for that message may withdraw the pulse.
            if item:
                self._take(*item, now_s)
            elif self._link and not self._is_stopping:
                self._feed_policy(self._link.review(now_s), now_s)
                self._tell(self.policy.advance(now_s))
            if self.policy.due_s - now_s > 2 * POLL_SLACK_S:
                self._do_chores(now_s)

    def _take(self, topic: str, fields: wire.Fields, now_s: float) -> None:
        kind = topic.partition("/")[0]
        if kind == "worker":
            self._reporter.note_heartbeat(fields)
            self._link = self._link or self._follow(fields.get("detectors") or [], now_s)
        elif self._link:
            self._feed_policy(self._link.take(kind, fields, now_s), now_s)
            if kind == "status":
                self._was_live |= fields.get("state") != "ended"
                self._note_status(self._link, fields)

    def _follow(self, running: list[str], now_s: float) -> Link | None:
        """Choose the detector, and subscribe to it alone."""
        if not running:
            return None
        usual = DEFAULT_DETECTOR if DEFAULT_DETECTOR in running else running[0]
        detector = self._wanted_detector or usual
        _require_detector(detector, running)
        if len(running) > 1 and not self._wanted_detector:
            self._notes.put(f"the worker runs {', '.join(running)}; following {detector}")
        self._feed.subscribe(wire.topic("wave", self._stream))
        for kind in ("peak", "label"):
            self._feed.subscribe(wire.topic(kind, self._stream, detector))
        self._ask_for_forecasts(detector, 1.0)
        return Link(detector, self._clock, now_s)

    def _note_status(self, link: Link, status: wire.Fields) -> None:
        _require_detector(link.detector, list(status.get("detectors") or [link.detector]))
        self._reporter.worker = status.get("worker")
        self._ask_for_forecasts(link.detector, status.get("time_scale") or 1.0)
        self._adviser.note_status(status, self.policy.protocol)

    def _ask_for_forecasts(self, detector: str, time_scale: float) -> None:
        if self._wants_forecasts or self.policy.protocol.may_need_forecast(time_scale):
            self._feed.subscribe(wire.topic("forecast", self._stream, detector))

    def _feed_policy(self, events: Iterable[Event], now_s: float) -> None:
        for event in events:
            self._tell(self.policy.take(event, now_s))

    def _tell(self, decisions: Iterable[Decision]) -> None:
        for decision in decisions:
            record = self._record(decision)
            if decision.kind == PULSE and not self._send(decision, record):
                record = self._record(self.policy.retract(decision))
            self._write_log(record)
            self._announce(record, self.policy.holding(time.perf_counter()))
            self._adviser.note_record(record)

    def _send(self, pulse: Decision, record: wire.Fields) -> bool:
        for output in self._outputs:
            output.prepare(pulse.time_s)
        now_s = wait_until(pulse.time_s)
        if now_s > pulse.latest_s:
            for output in self._outputs:
                output.cancel()
            return False
        record["actual_ns"] = self._clock.t_ns(now_s)
        try:
            for output in self._outputs:
                output.send(record)
        except Exception:
            # Another output may have sent it, so the lab must find it in the log.
            self._write_log(record | {"reason": "output_failed"})
            raise
        time.sleep(DELIVERY_S)
        return True

    def _record(self, decision: Decision) -> wire.Fields:
        assert self._link
        return record_of(decision, self._link.shift_s) | {
            "stream": self._stream,
            "run": self._link.status.get("run"),
            "when": self.policy.protocol.when.text,
            "peak_ns": self._clock.t_ns(decision.peak_s),
            "planned_ns": self._clock.t_ns(decision.time_s),
            "actual_ns": None,
        }

    def _do_chores(self, now_s: float) -> None:
        holding = self.policy.holding(now_s)
        if holding != self._holding or now_s >= self._report_due_s:
            self._announce(None, holding)
        if now_s >= self._check_due_s:
            self._check_due_s = now_s + TICK_S
            for output in self._outputs:
                output.check()

    def _announce(self, record: wire.Fields | None, holding: str) -> None:
        if holding != self._holding:
            self._write_log({"kind": "state", "t_ns": unix_ns(), "holding": holding})
        self._holding, self._report_due_s = holding, time.perf_counter() + REPORT_S
        news = News(record, holding, self.policy.protocol.when.text)
        for listener in (*self.listeners, self._reporter.tell):
            listener(news)

    def _write_log(self, record: wire.Fields) -> None:
        if self._log:
            self._log.append(record["kind"], record)


def _require_detector(detector: str, running: list[str]) -> None:
    if detector not in running:
        raise InputError(
            f"the worker runs {', '.join(map(str, running))}, not {detector!r}; "
            "choose one of those, or start the worker with it"
        )
