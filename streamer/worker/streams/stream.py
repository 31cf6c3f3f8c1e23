"""One run of one stream in the worker: its place in the signal, its detectors and its status."""

import functools
import time
from collections.abc import Callable, Mapping

import numpy as np

from detectors.base import Detector, Samples
from streamer import wire
from streamer.system_time import unix_ns
from streamer.worker.background import Background
from streamer.worker.outlet import Outlet
from streamer.worker.streams.beats import BeatTopic
from streamer.worker.streams.timeline import Timeline
from streamer.worker.streams.waves import WaveTopic

STALLED_S = 2.0
GAP_SHOWN_S = 1.0
ERROR_SHOWN_S = 2.0
REVIEW_SIGNAL_S = 0.5
SHORTEST_BEAT_S = 0.05

Factories = Mapping[str, Callable[[float, int], Detector]]


class Stream:
    def __init__(
        self,
        message: wire.SampleMessage,
        factories: Factories,
        outlet: Outlet,
        background: Background,
    ) -> None:
        self.name, self.run = message.stream, message.run
        self.fs, self.n_leads = float(message.fs), message.samples.shape[1]
        self.heard_at = 0.0
        self.ending = False
        self.silent = False
        """Set when another run or worker speaks for this stream now."""
        self.status: wire.Fields = {}
        self._outlet = outlet
        self._leads: list[str] | None = None
        self._timeline = Timeline(self.fs, message.first, message.t_ns)
        self._lag_ns = 0
        self._review_at = 0
        self._gap = self._error = ("", 0.0)
        self._header = {
            "v": wire.VERSION,
            "stream": self.name,
            "run": self.run,
            "fs": self.fs,
            "worker": outlet.worker_id,
        }
        self._wave = WaveTopic(outlet.publisher, wire.topic("wave", self.name), self._header)
        self._wave.check_subscribers()
        self.topics = [
            BeatTopic(
                name,
                functools.partial(factory, self.fs, self.n_leads),
                self._header,
                self._timeline,
                outlet,
                background,
                self.review,
            )
            for name, factory in factories.items()
        ]
        self._lanes = [topic.lane for topic in self.topics]

    def receive(self, message: wire.SampleMessage, now: float) -> None:
        samples, timeline = message.samples, self._timeline
        jump = message.first - timeline.position - timeline.offset
        resumed = now - self.heard_at > STALLED_S
        self.heard_at = now
        if message.fs != self.fs or samples.shape[1] != self.n_leads or self.ending:
            self._refuse(message)
            return
        if jump and len(samples):
            samples = self._bridge(jump, samples, now)
        if len(samples):
            self._feed(samples, message.t_ns, now)
        if message.leads:
            self._leads = message.leads
        if message.end:
            self.end(silent=message.moved)
        if jump or resumed or timeline.position >= self._review_at:
            self._lag_ns = unix_ns() - message.t_ns
            self._review_at = timeline.position + round(REVIEW_SIGNAL_S * self.fs)
            self.review()

    def end(self, silent: bool) -> None:
        self.ending = True
        self.silent |= silent
        self._wave.send()
        for lane in self._lanes:
            lane.end()
        self.review()

    def report_error(self, cause: str) -> None:
        self._error = (cause, time.perf_counter() + ERROR_SHOWN_S)
        self._outlet.warn(f"stream {self.name}: {cause}")
        self.review()

    def check_subscribers(self) -> None:
        self._wave.check_subscribers()
        for topic in self.topics:
            topic.check_subscribers()

    def review(self, repeat: bool = False) -> None:
        """Publish the status if it has changed, or in any case if `repeat` is set."""
        if self.silent:
            return
        now = time.perf_counter()
        for topic in self.topics:
            try:
                topic.review()
            except Exception as error:  # A plug-in's attributes may be anything.
                topic.fail(f"{type(error).__name__}: {error}")
        overloaded = self._outlet.overloaded or any(
            lane.behind_s(now) * 1e9 > self._outlet.late_ns for lane in self._lanes
        )
        state = self._state(now)
        detail = self._detail(state, now, overloaded)
        changed = state != self.status.get("state") or detail != self.status.get("detail")
        if changed or repeat:
            self.status = self._describe(state, detail, overloaded)
            self._outlet.publisher.publish(wire.topic("status", self.name), self.status)
        if changed:
            self._outlet.record(wire.topic("status", self.name), self.status)

    def _feed(self, samples: Samples, t_ns: int, now: float) -> None:
        timeline = self._timeline
        start, count = timeline.position, len(samples)
        timeline.position = start + count
        stamp = (start + count - 1, t_ns)
        # A short message that starts with a number cannot hide a beat in its NaNs.
        if (value := samples.item(0)) != value or count > SHORTEST_BEAT_S * self.fs:
            self._mark_missing(samples, start, stamp)
        timeline.stamp = stamp
        for lane in self._lanes:
            lane.feed(samples, stamp, now)
        if self._wave.wanted:
            self._wave.add(samples, start + timeline.offset, t_ns)

    def _mark_missing(self, samples: Samples, start: int, stamp: tuple[int, int]) -> None:
        """Rows of NaN break the RR interval, just as a gap does."""
        if np.isnan(samples[:, 0]).any():
            missing = np.isnan(samples).sum(axis=1) == self.n_leads
            self._timeline.stamp = stamp
            for row in np.flatnonzero(missing & ~np.append(missing[1:], False)).tolist():
                self._timeline.mark_seam(start + row + 1)

    def _bridge(self, jump: int, samples: Samples, now: float) -> Samples:
        """Deal with a jump in `first`, and return the samples that are new."""
        timeline = self._timeline
        self._outlet.counts["gaps" if jump > 0 else "repeats"] += 1
        # The wording holds still while it is shown, or every lost message would bring a status.
        if now > self._gap[1]:
            what = f"{jump} samples missing" if jump > 0 else "repeated samples dropped"
            self._gap = (
                f"{what} at index {timeline.position + timeline.offset}",
                now + GAP_SHOWN_S,
            )
        if jump < 0:
            timeline.mark_seam(timeline.position)
            return samples[-jump:]
        last_position, last_ns = timeline.stamp
        filler = np.full((timeline.skip(jump), self.n_leads), np.nan, dtype=np.float32)
        stamp = (last_position + len(filler), last_ns + round(len(filler) * 1e9 / self.fs))
        for lane in self._lanes:
            lane.feed(filler, (stamp[0], min(stamp[1], wire.MAX_T_NS)), now)
        return samples

    def _refuse(self, message: wire.SampleMessage) -> None:
        if message.fs != self.fs:
            cause = f"the rate changed from {self.fs:g} to {message.fs:g} Hz within a run"
        elif (n_leads := message.samples.shape[1]) != self.n_leads:
            cause = f"the lead count changed from {self.n_leads} to {n_leads} within a run"
        elif message.end or message.first < self._timeline.position + self._timeline.offset:
            self._outlet.counts["repeats"] += 1
            return
        else:
            cause = "samples came after the end of the run"
        self._outlet.counts["refused_messages"] += 1
        self.report_error(f"{cause}; start a new run")
        if message.end and not self.ending:
            self.end(silent=message.moved)

    def _state(self, now: float) -> str:
        states = {topic.state for topic in self.topics}
        if now < self._error[1]:
            return "error"
        if self.ending and all(lane.finished for lane in self._lanes):
            # A failure is told as an error first, even one on the very last samples.
            told = self.status.get("state") in ("error", "ended")
            return "error" if "error" in states and not told else "ended"
        if now - self.heard_at > STALLED_S and not self.ending:
            return "stalled"
        if "error" in states:
            return "error"
        if now < self._gap[1]:
            return "gap"
        return next(each for each in ("calibrating", "running", "no_beats") if each in states)

    def _detail(self, state: str, now: float, overloaded: bool) -> str:
        event_log = self._outlet.event_log
        parts = [
            self._error[0] if now < self._error[1] else "",
            f"no samples for more than {STALLED_S:g} s" if state == "stalled" else "",
            self._gap[0] if now < self._gap[1] else "",
            *(
                f"{topic.name}: {topic.detail or 'no beats'}"
                for topic in self.topics
                if topic.detail or topic.state == "no_beats"
            ),
            "the worker is overloaded" if overloaded else "",
            event_log.trouble if event_log else "",
        ]
        return "; ".join(filter(None, parts))

    def _describe(self, state: str, detail: str, overloaded: bool) -> wire.Fields:
        rr_ms = next((topic.rr_ms for topic in self.topics if topic.rr_ms), None)
        is_live = not self.ending and state != "stalled"
        return self._header | {
            "state": state,
            "detail": detail,
            "t_ns": unix_ns(),
            "n_leads": self.n_leads,
            "leads": self._leads,
            "progress": min(
                topic.progress if topic.state != "error" else 1 for topic in self.topics
            ),
            "detectors": {topic.name: topic.state for topic in self.topics},
            "peaks": {topic.name: topic.seq for topic in self.topics},
            "heart_rate_bpm": 60_000 / rr_ms if rr_ms and is_live else None,
            "lag_ms": self._lag_ns / 1e6 if is_live else None,
            "overloaded": overloaded,
        }
