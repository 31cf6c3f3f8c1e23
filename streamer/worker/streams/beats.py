"""Turn one detector's output on one stream into events, and keep track of how it is doing."""

import math
from collections.abc import Callable

from detectors.base import Detector, Peak
from streamer import wire
from streamer.system_time import unix_ns
from streamer.text import printable
from streamer.worker.background import Background
from streamer.worker.outlet import Outlet
from streamer.worker.streams.lane import Lane, Output
from streamer.worker.streams.timeline import Stamp, Timeline
from streamer.worker.streams.waves import WaveTopic

NO_BEATS_S = 3.0
MAX_DETAIL = 200


class BeatTopic:
    """The topic `peak/<stream>/<detector>/`, for one run."""

    def __init__(
        self,
        name: str,
        create: Callable[[], Detector],
        header: wire.Fields,
        timeline: Timeline,
        outlet: Outlet,
        background: Background,
        on_news: Callable[[], None],
    ) -> None:
        self.name = name
        self.lane = Lane(name, create, background, self._deliver)
        self.seq = 0
        self.rr_ms: float | None = None
        self.state = "calibrating"
        self.detail = ""
        self.progress = 0.0
        self._header = header | {"detector": name}
        self._fs = header["fs"]
        self._topic = wire.topic("peak", header["stream"], name)
        self._timeline = timeline
        self._outlet = outlet
        self._on_news = on_news
        self._last_peak = -1
        self._trace: WaveTopic | None = None

    def review(self) -> None:
        """Refresh `state`, `detail` and `progress`, unless a thread is using the detector."""
        detector = self.lane.detector
        if detector is None or self.lane.is_busy:
            return
        quiet_s = (detector.position - self._last_peak) / self._fs
        self.detail = printable(str(detector.detail), MAX_DETAIL)
        self.progress = float(detector.calibration_progress) if detector.calibrating else 1.0
        if quiet_s > NO_BEATS_S + (detector.calibration_s if detector.calibrating else 0):
            self.state, self.rr_ms = "no_beats", None
        else:
            self.state = "calibrating" if detector.calibrating else "running"
        if self._trace is None and detector.trace_names:
            self._trace = WaveTopic(
                self._outlet.publisher,
                wire.topic("trace", self._header["stream"], self.name),
                self._header | {"names": [str(name) for name in detector.trace_names]},
            )
            self.check_subscribers()

    def check_subscribers(self) -> None:
        if self._trace:
            self._trace.check_subscribers()
            self.lane.tracing = self._trace.wanted

    def fail(self, cause: str) -> None:
        self.lane.stop()
        self.state, self.detail = "error", f"failed: {printable(cause, MAX_DETAIL)}"
        self._outlet.counts["detector_failures"] += 1
        self._outlet.warn(f"stream {self._header['stream']}: {self.name} {self.detail}")

    def _deliver(self, output: Output) -> None:
        try:
            for peak in output.peaks:
                self._publish(peak, output.stamps)
        except (AttributeError, TypeError, ValueError, OverflowError) as error:
            self.fail(f"it returned a bad peak ({error})")
        if output.failure:
            self.fail(output.failure)
        if output.trace is not None and self._trace:
            stamp = output.stamps[-1]
            last, t_ns = self._timeline.locate(stamp[0], stamp)
            self._trace.add(output.trace, last + 1 - len(output.trace), t_ns)
        # A plain beat changes no status, and a review would take time that subscribers need.
        if self.state != "running" or self.lane.finished or not (output.peaks or self.lane.tracing):
            self._on_news()

    def _publish(self, peak: Peak, stamps: list[Stamp]) -> None:
        position, decided, previous = int(peak.sample), int(peak.decided), self._last_peak
        stamp = stamps[-1]
        if len(stamps) > 1:
            stamp = next((each for each in stamps if each[0] >= decided), stamp)
        if not previous < position <= decided <= stamp[0]:
            raise ValueError(f"sample {position}, decided {decided}: out of order or in the future")
        timeline, outlet = self._timeline, self._outlet
        event = self._header.copy()
        event["seq"] = self.seq
        event["sample"], event["t_ns"] = timeline.locate(position, stamp)
        event["decided"], decided_ns = timeline.locate(decided, stamp)
        known = previous >= 0 and timeline.is_unbroken(previous, position)
        event["rr_ms"] = rr_ms = (position - previous) * 1000 / self._fs if known else None
        event["late"] = late = bool(peak.late) or unix_ns() - decided_ns > outlet.late_ns
        event["confidence"] = None if peak.confidence is None else _finite(peak.confidence)
        event["sent_ns"] = stamp[1]
        outlet.publisher.publish(self._topic, event)

        self.seq += 1
        self.rr_ms, self._last_peak = rr_ms, position
        outlet.counts["peaks"] += 1
        outlet.counts["late_peaks"] += late
        outlet.record(self._topic, event)


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
