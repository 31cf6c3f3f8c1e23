"""The worker: samples in on one socket, events out on another."""

import gc
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import zmq
from threadpoolctl import threadpool_limits

from streamer import wire
from streamer.system_time import unix_ns
from streamer.transport.endpoints import check_exposure
from streamer.transport.keys import ServerKeys
from streamer.transport.publisher import Publisher
from streamer.transport.sockets import ServerSockets, has_input
from streamer.worker.background import Background
from streamer.worker.event_log import EventLog
from streamer.worker.outlet import Outlet
from streamer.worker.roster import STATUS_PERIOD_S, Roster
from streamer.worker.warm_up import prepare

CHORES_PERIOD_S = 0.025
OVERLOADED_AFTER_S = 0.5
MAX_BACKLOG_BYTES = 64 * 2**20
_GIL_SWITCH_S = 50e-6
_RCVMORE = int(zmq.RCVMORE)


@dataclass(frozen=True)
class WorkerConfig:
    detectors: Mapping[str, Mapping[str, Any]] = field(default_factory=lambda: {"ica": {}})
    """Each detector's name, with its settings."""
    samples: str = wire.DEFAULT_SAMPLES
    events: str = wire.DEFAULT_EVENTS
    keys: ServerKeys | None = None
    insecure: bool = False
    record: Path | None = None
    late_ms: float = 200.0
    forget_s: float = 60.0
    max_streams: int = 4096


class Worker:
    """Ready once it is made. `run` takes over its process: it tunes the interpreter for latency."""

    def __init__(self, config: WorkerConfig) -> None:
        for endpoint in (config.samples, config.events):
            check_exposure(endpoint, config.keys is not None, config.insecure)
        # Compiling comes before binding, so that no producer's samples grow stale meanwhile.
        factories = prepare(config.detectors)
        with ExitStack() as cleanup:
            sockets = ServerSockets(config.keys, config.insecure)
            cleanup.callback(sockets.close)
            self._samples, self.samples_endpoint = sockets.bind(zmq.PULL, config.samples)
            events, self.events_endpoint = sockets.bind(zmq.XPUB, config.events)
            event_log = EventLog(config.record) if config.record else None
            if event_log:
                cleanup.callback(event_log.close)
            self._background = Background(self._samples)
            cleanup.callback(self._background.close)
            self._cleanup = cleanup.pop_all()
        self.outlet = Outlet(Publisher(events), event_log, config.late_ms)
        self.roster = Roster(
            factories, self.outlet, self._background, config.max_streams, config.forget_s
        )
        self._detector_names = list(factories)
        self._stopping = False
        self._behind_since: float | None = None
        self._heartbeat_due = 0.0

    def run(self) -> None:
        """Serve until `stop` is called, then close."""
        # The loop waits this long for the GIL, each time, while a background thread has it.
        sys.setswitchinterval(_GIL_SWITCH_S)
        # The libraries' objects would make each full garbage collection a long pause.
        gc.collect()
        gc.freeze()
        self._samples.rcvtimeo = round(CHORES_PERIOD_S * 1000)
        with self._cleanup, threadpool_limits(1):
            while not self._stopping:
                if self._background.backlog_bytes > MAX_BACKLOG_BYTES:
                    self._hold_back()
                else:
                    self._receive_until(time.perf_counter() + CHORES_PERIOD_S)
                self._do_chores(time.perf_counter())

    def stop(self) -> None:
        """Safe to call from a signal handler or another thread."""
        self._stopping = True

    def _receive_until(self, deadline: float) -> None:
        """The hot path, from a frame's arrival to its stream."""
        socket, streams, background = self._samples, self.roster.streams, self._background
        now = 0.0
        while now < deadline and background.backlog_bytes <= MAX_BACKLOG_BYTES:
            if self._behind_since and not has_input(socket):
                self._behind_since = None
            if background.when_idle and not has_input(socket):
                background.when_idle.popleft()()
                now = time.perf_counter()
                continue
            try:
                frame = socket.recv()
            except zmq.Again:
                return
            now = time.perf_counter()
            if frame == background.wake_frame:
                background.collect()
                continue
            try:
                if socket.get(_RCVMORE):
                    socket.recv_multipart()
                    raise wire.BadMessage("it has more than one frame")
                message = wire.decode_samples(frame)
            except wire.BadMessage as error:
                self._skip(error)
                continue
            stream = streams.get(message.stream)
            if stream is not None and stream.run == message.run and not stream.silent:
                stream.receive(message, now)
            else:
                self.roster.admit(message, now)
            self.outlet.counts["messages"] += 1

    def _skip(self, error: wire.BadMessage) -> None:
        if isinstance(error, wire.OverLimit):
            self.roster.refuse(error.stream, str(error))
        else:
            self.outlet.counts["bad_messages"] += 1
            self.outlet.warn(f"skipped a bad message: {error}")

    def _hold_back(self) -> None:
        """Take no samples for a moment. The queues fill, and producers have to wait."""
        self._behind_since = self._behind_since or time.perf_counter()
        for stream in self.roster.streams.values():
            for topic in stream.topics:
                topic.lane.give_up_if_too_slow()
        when_idle, deadline = self._background.when_idle, time.perf_counter() + CHORES_PERIOD_S
        while when_idle and time.perf_counter() < deadline:
            when_idle.popleft()()
        self._background.collect(max(0.0, deadline - time.perf_counter()))

    def _do_chores(self, now: float) -> None:
        self._background.collect()
        if self._behind_since is None and has_input(self._samples):
            self._behind_since = now
        self.outlet.overloaded = now - (self._behind_since or now) > OVERLOADED_AFTER_S
        self._follow_subscriptions()
        self.roster.repeat_statuses(now)
        if now >= self._heartbeat_due:
            self._heartbeat_due = now + STATUS_PERIOD_S
            self._publish_heartbeat()
            self.roster.repeat_refusals(now)
            self.outlet.sum_up_warnings()

    def _follow_subscriptions(self) -> None:
        publisher = self.outlet.publisher
        fresh, changed = publisher.read_subscriptions()
        if wire.WORKER_TOPIC in fresh:
            # A subscriber asks for this last, so the answer proves that it will miss nothing.
            self._publish_heartbeat()
        if any(prefix.startswith(("wave/", "trace/")) for prefix in changed):
            for stream in self.roster.streams.values():
                stream.check_subscribers()

    def _publish_heartbeat(self) -> None:
        outlet = self.outlet
        if outlet.publisher.is_wanted(wire.WORKER_TOPIC):
            heartbeat = {
                "v": wire.VERSION,
                "worker": outlet.worker_id,
                "t_ns": unix_ns(),
                "samples": self.samples_endpoint,
                "detectors": self._detector_names,
                "streams": len(self.roster.streams),
                "overloaded": outlet.overloaded,
                "counts": dict(outlet.counts),
                "detail": outlet.event_log.trouble if outlet.event_log else "",
            }
            outlet.publisher.publish(wire.WORKER_TOPIC, heartbeat)
