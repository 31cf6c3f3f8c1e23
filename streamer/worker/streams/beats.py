"""Turn one detector's findings on one stream into events, and keep track of how it is doing."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from detectors.rhythm.findings import UNUSABLE, Beat, Forecast, Label, QualityChange
from streamer import wire
from streamer.system_time import unix_ns
from streamer.text import printable
from streamer.worker.streams.lane import Lane, Output
from streamer.worker.streams.shared import Shared
from streamer.worker.streams.timeline import Timeline
from streamer.worker.streams.waves import WaveTopic

MAX_DETAIL = 200
RATE_INTERVALS = 8
_LONGEST_LABEL_WAIT_S = 1.0


class _Published(NamedTuple):
    """A peak that may yet get a label."""

    sample: int
    decided: int
    event: wire.Fields


class BeatTopics:
    """The topics `peak/`, `label/`, `forecast/` and `trace/` of one detector, for one run."""

    def __init__(
        self,
        name: str,
        n_leads: int,
        header: wire.Fields,
        timeline: Timeline,
        shared: Shared,
        on_news: Callable[[], None],
    ) -> None:
        self.name = name
        self.lane = Lane(name, header["fs"], n_leads, shared, self._deliver)
        self.seq = 0
        self.state, self.detail = "calibrating", ""
        self.quality = UNUSABLE
        self.time_scale: float | None = None
        self._header = header | {"detector": name}
        self._fs = header["fs"]
        self._peak_topic, self._label_topic, self._forecast_topic, self._trace_topic = (
            wire.topic(kind, header["stream"], name)
            for kind in ("peak", "label", "forecast", "trace")
        )
        self._timeline = timeline
        self._outlet = shared.outlet
        self._on_news = on_news
        self._last_sample, self._last_position = -1, 0.0
        self._intervals_ms: deque[float] = deque(maxlen=RATE_INTERVALS)
        self._published: deque[_Published] = deque()
        self._trace: WaveTopic | None = None

    @property
    def progress(self) -> float:
        analysis = self.lane.analysis
        return analysis.progress if analysis else float(self.state != "calibrating")

    @property
    def heart_rate_bpm(self) -> float | None:
        """From the last few intervals but the longest and shortest, which a missed or false beat
        would be. A median would jump to and fro in bigeminy."""
        intervals = sorted(self._intervals_ms)
        kept = intervals[1:-1] or intervals
        return 60_000 * len(kept) / sum(kept) if sum(kept) else None

    def check_subscribers(self) -> None:
        is_wanted = self._outlet.publisher.is_wanted
        self.lane.ask_for(is_wanted(self._label_topic), is_wanted(self._forecast_topic))
        if self._trace:
            self._trace.check_subscribers()
            self.lane.tracing = self._trace.wanted

    def _deliver(self, output: Output) -> None:
        for finding in output.findings:
            if type(finding) is Beat:
                self._publish_peak(finding)
            elif type(finding) is Label:
                self._publish_label(finding)
            elif type(finding) is Forecast:
                self._publish_forecast(finding)
            elif type(finding) is QualityChange:
                self.quality = finding.quality
                self._on_news()
        if output.trace and self._trace:
            self._trace.add(output.trace[1], output.trace[0])
        # A plain beat changes no status, and a review would take time that subscribers need.
        if output.condition or self.lane.finished:
            self._note_condition(output)
            self._on_news()

    def _note_condition(self, output: Output) -> None:
        if output.failure:
            self.state, self.detail = "error", f"failed: {printable(output.failure, MAX_DETAIL)}"
            self.quality = UNUSABLE
            self._outlet.counts["detector_failures"] += 1
            self._outlet.warn(f"stream {self._header['stream']}: {self.name} {self.detail}")
        elif output.condition:
            self.state = output.condition.state
            self.detail = printable(output.condition.detail, MAX_DETAIL)
        if self.state in ("no_beats", "error"):
            self._intervals_ms.clear()
        if self.time_scale is None and (analysis := self.lane.analysis):
            self.time_scale = analysis.time_scale
            if analysis.trace_names:
                header = self._header | {"names": analysis.trace_names}
                publisher = self._outlet.publisher
                self._trace = WaveTopic(publisher, self._trace_topic, header, self._timeline)
                self.check_subscribers()

    def _publish_peak(self, beat: Beat) -> None:
        peak, timeline, outlet = beat.peak, self._timeline, self._outlet
        sample, position, previous = peak.sample, peak.position, self._last_sample
        decided, decided_ns, reading = timeline.locate(peak.decided)
        offset = timeline.offset_at(sample)
        is_known = previous >= 0 and timeline.is_unbroken(previous, sample)
        rr_ms = (position - self._last_position) * 1000 / self._fs if is_known else None
        late = bool(peak.late) or unix_ns() - decided_ns > outlet.late_ns
        event = self._header.copy()
        event["seq"] = self.seq
        event["sample"] = sample + offset
        event["t_ns"] = timeline.time_ns(sample, offset, reading, position - sample)
        event["decided"] = decided
        event["rr_ms"] = rr_ms
        event["late"] = late
        event["confidence"] = peak.confidence
        event["sent_ns"] = reading.sent_ns
        event["position"] = position + offset
        event["decided_ns"] = decided_ns
        event["quality"] = beat.quality
        event["likeness"] = beat.likeness
        outlet.publisher.publish(self._peak_topic, event)

        self.seq += 1
        self._last_sample, self._last_position = sample, position
        if rr_ms is not None:
            self._intervals_ms.append(rr_ms)
        self._published.append(_Published(sample, peak.decided, event))
        longest_wait = _LONGEST_LABEL_WAIT_S * max(1.0, self.time_scale or 1.0) * self._fs
        while self._published[0].decided < peak.decided - longest_wait:
            self._published.popleft()
        outlet.counts["peaks"] += 1
        outlet.counts["late_peaks"] += late
        outlet.record(self._peak_topic, event)

    def _publish_label(self, label: Label) -> None:
        while self._published and self._published[0].sample < label.sample:
            self._published.popleft()
        if not self._published or self._published[0].sample != label.sample:
            return
        peak = self._published[0].event
        decided, decided_ns, _ = self._timeline.locate(label.decided)
        event = self._header | {key: peak[key] for key in ("sample", "position", "t_ns")}
        event |= {"decided": decided, "decided_ns": decided_ns}
        event |= {"label": label.label, "quality": self.quality}
        self._outlet.publisher.publish(self._label_topic, event)

    def _publish_forecast(self, forecast: Forecast) -> None:
        decided, decided_ns, reading = self._timeline.locate(forecast.decided)
        position = t_ns = None
        if forecast.position is not None:
            ahead = float(forecast.position) - forecast.decided
            position = float(forecast.position) + (decided - forecast.decided)
            t_ns = decided_ns + round(ahead * reading.sample_ns)
        event = self._header | {
            "after": forecast.after + self._timeline.offset_at(forecast.after),
            "decided": decided,
            "decided_ns": decided_ns,
            "position": position,
            "t_ns": t_ns,
            "spread_ms": float(forecast.spread_ms),
            "basis": forecast.basis,
        }
        self._outlet.publisher.publish(self._forecast_topic, event)
