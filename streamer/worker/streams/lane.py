"""Run one detector on one stream, where it holds up the others least.

A quick one runs at once, in the worker's loop. One that gives way runs there too, but only while
no samples are waiting: on a thread it would fight the loop for the interpreter's lock. Anything
slower gets a thread.
"""

from collections import deque
from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

import numpy as np

from detectors.base import Detector, Peak, Samples
from streamer.worker.background import Background
from streamer.worker.streams.timeline import Stamp

LARGEST_INLINE_VALUES = 4096
BATCH_VALUES = 65_536
SLOW_CALL_S = 0.001
SLOW_SHARE = 0.02
"""A detector leaves the loop while its slow calls take more than this share of the time."""
TURN_SIGNAL_S = 0.2
HUNG_S = 30.0
_CHUNK_OVERHEAD_BYTES = 400


class Output(NamedTuple):
    """What came of one call, with the stamps of the messages that went into it."""

    peaks: list[Peak]
    stamps: list[Stamp]
    trace: Samples | None = None
    failure: str = ""


class Lane:
    """Feeds the detector every sample in order, so its peaks never depend on where it ran."""

    def __init__(
        self,
        name: str,
        create: Callable[[], Detector],
        background: Background,
        deliver: Callable[[Output], None],
    ) -> None:
        self.detector: Detector | None = None
        self.tracing = False
        self.finished = False
        self._name = name
        self._create = create
        self._background = background
        self._deliver = deliver
        self._waiting: deque[tuple[Samples, Stamp, float]] = deque()
        self._thread: tuple[str, bool] | None = None
        self._ending = False
        self._last_stamp: Stamp = (0, 0)
        self._slow_until = 0.0
        self._gives_way = self._awaits_turn = False
        self._background_s = 0.0

    def feed(self, samples: Samples, stamp: Stamp, now: float) -> None:
        if self.finished:
            return
        self._last_stamp = stamp
        if self._thread or self._gives_way or self._needs_thread(samples, now):
            self._waiting.append((samples, stamp, now))
            self._background.backlog_bytes += samples.nbytes + _CHUNK_OVERHEAD_BYTES
            self._start_next()
        elif output := self._call(samples, [stamp]):
            self._settle(output)

    def end(self) -> None:
        """Flush the detector once it has seen every sample. That may take a fit."""
        self._ending = True
        self._start_next()

    @property
    def is_busy(self) -> bool:
        return self._thread is not None

    def behind_s(self, now: float) -> float:
        """How long the oldest waiting sample has waited."""
        return now - self._waiting[0][2] if self._waiting else 0.0

    def give_up_if_hung(self) -> None:
        if self._thread and not self.finished and self._background.busy_s(self._thread) > HUNG_S:
            self._settle(Output([], [], failure=f"a call has not returned in {HUNG_S:g} s"))

    def give_up_if_too_slow(self) -> None:
        """Stop a detector that runs slower than real time, since it could never catch up."""
        detector = self.detector
        if self._waiting and detector and self._background_s > detector.position / detector.fs + 1:
            self._settle(Output([], [], failure="it runs slower than real time"))

    def stop(self) -> None:
        """Free the detector and whatever waits for it."""
        self.finished = True
        self.detector = None
        while self._waiting:
            self._take()

    def _needs_thread(self, samples: Samples, now: float) -> bool:
        return (
            self.detector is None
            or samples.size > LARGEST_INLINE_VALUES
            or self._slow_until > now + 1
            or self._will_block(len(samples))
        )

    def _will_block(self, n_samples: int) -> bool:
        try:
            return self.detector is not None and bool(self.detector.will_block(n_samples))
        except Exception:  # A plug-in that cannot say is kept off the loop.
            return True

    def _take(self) -> tuple[Samples, Stamp]:
        samples, stamp, _ = self._waiting.popleft()
        self._background.backlog_bytes -= samples.nbytes + _CHUNK_OVERHEAD_BYTES
        return samples, stamp

    def _take_batch(self, enough_values: float) -> tuple[list[Samples], list[Stamp]]:
        chunks, stamps, n_values = [], [], 0
        while self._waiting and n_values < enough_values:
            samples, stamp = self._take()
            chunks.append(samples)
            stamps.append(stamp)
            n_values += samples.size
        return chunks, stamps

    def _start_next(self) -> None:
        if self._thread or self._awaits_turn or self.finished:
            return
        if self._waiting and self._gives_way:
            self._awaits_turn = True
            self._background.when_idle.append(self._take_turn)
        elif self._waiting or self._ending:
            self._start_on_thread(*self._take_batch(BATCH_VALUES))

    def _take_turn(self) -> None:
        self._awaits_turn = False
        if self.detector is None:
            return
        chunks, stamps = self._take_batch(TURN_SIGNAL_S * self.detector.fs * self.detector.n_leads)
        samples = chunks[0] if len(chunks) == 1 else np.concatenate(chunks)
        if self._needs_thread(samples, perf_counter()):
            self._start_on_thread(chunks, stamps)
        elif output := self._call(samples, stamps):
            self._settle(output)
        self._start_next()

    def _start_on_thread(self, chunks: list[Samples], stamps: list[Stamp]) -> None:
        # Fits get a thread of their own, so that no running stream queues behind one.
        is_fit = not chunks or self._will_block(sum(map(len, chunks)))
        self._thread = (self._name, is_fit)

        def work() -> Output:
            started = perf_counter()
            samples = np.concatenate(chunks) if chunks else None
            output = self._call(samples, stamps or [self._last_stamp], is_fit)
            self._background_s += perf_counter() - started
            return output or Output([], stamps)

        def done(output: Output) -> None:
            self._thread = None
            if self.finished:
                self.stop()
            else:
                self._settle(output, last=not chunks)
                self._start_next()

        self._background.submit(self._thread, (work, done))

    def _call(
        self, samples: Samples | None, stamps: list[Stamp], is_fit: bool = False
    ) -> Output | None:
        """Process the samples, or flush for None. Return None where there is no news."""
        if self.finished:
            return None
        try:
            detector = self.detector
            if detector is None:
                detector = self.detector = self._create()
                self._gives_way = bool(detector.gives_way)
            if samples is None:
                return Output(detector.flush(), stamps)
            detector.tracing = tracing = self.tracing
            was_calibrating = detector.calibrating
            started = perf_counter()
            peaks = detector.process(samples)
            if (elapsed_s := perf_counter() - started) > SLOW_CALL_S and not is_fit:
                self._note_slow_call(elapsed_s)
            if tracing and detector.trace is not None:
                trace = np.array(detector.trace, dtype=np.float32).reshape(len(samples), -1)
                return Output(peaks, stamps, trace)
        except (Exception, SystemExit) as error:  # A plug-in may raise anything.
            return Output([], stamps, failure=f"{type(error).__name__}: {error}")
        return Output(peaks, stamps) if peaks or detector.calibrating != was_calibrating else None

    def _settle(self, output: Output, last: bool = False) -> None:
        if output.failure or last:
            self.stop()
        self._deliver(output)

    def _note_slow_call(self, elapsed_s: float) -> None:
        """A leaky bucket: one hiccup of the machine moves no detector off the loop."""
        now = perf_counter()
        self._slow_until = min(max(self._slow_until, now) + elapsed_s / SLOW_SHARE, now + 6)
