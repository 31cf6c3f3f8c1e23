"""The hot path, from a frame's arrival to its stream.

A message that was waited for goes to its detectors at once. When messages are waiting instead,
all are taken first, and each stream's go to its detectors as one chunk. So the further behind a
worker is, the less each message costs it.
"""

import contextlib
from time import perf_counter

import msgspec
import zmq

from streamer import wire
from streamer.worker import triggers
from streamer.worker.memory.guard import Guard
from streamer.worker.roster import Roster
from streamer.worker.streams.sequel import decode_sequel
from streamer.worker.streams.shared import Shared
from streamer.worker.streams.stream import Stream

MOST_MESSAGES_A_ROUND = 10_000
WAITED_S = 20e-6
"""A receive that takes longer than this found the queue empty."""
_TRACE_PERIOD_S = 1.0
_SMALL_FRAME_BYTES = 65_536
_NO_WAIT = int(zmq.NOBLOCK)
_UNDECODABLE = (msgspec.MsgspecError, ValueError, RecursionError)


class _Named(msgspec.Struct):
    stream: str


class Intake:
    def __init__(self, socket: zmq.Socket, roster: Roster, guard: Guard, shared: Shared) -> None:
        self.behind_since: float | None = None
        """When the queue was last seen empty, unless it is now."""
        self._socket = socket
        self._roster = roster
        self._guard = guard
        self._outlet, self._background = shared.outlet, shared.background
        self._budget = shared.budget

    def take_round(self) -> None:
        """Take one message or all that wait, and see their peaks out."""
        receive, streams = self._socket.recv, self._roster.streams
        is_shedding = self._guard.is_shedding
        touched: list[Stream] = []
        now = asked_at = perf_counter()
        flags = _NO_WAIT if self.behind_since else 0
        for _ in range(MOST_MESSAGES_A_ROUND):
            try:
                frame = receive(flags, False)
            except zmq.Again:
                self.behind_since = None
                break
            try:
                is_plain = len(frame) <= _SMALL_FRAME_BYTES and not frame.more
                stream = streams[(message := decode_sequel(frame)).stream] if is_plain else None
            except (KeyError, *_UNDECODABLE):
                stream = None
            if stream is not None and stream.gathered and stream.gather(message):
                continue
            now, is_full = perf_counter(), stream is not None and bool(stream.gathered)
            if stream and is_full:
                stream.hand_on(now)
            if stream and not (is_shedding and self._floods(stream, 0)) and stream.gather(message):
                touched.append(stream)
                if is_shedding or now - stream.traced_at > _TRACE_PERIOD_S:
                    stream.traced_at = now
                    self._guard.note_small(frame, now)
            else:
                is_full = self._take_any(frame, now)
            if not flags and now - asked_at > WAITED_S:
                break
            flags = _NO_WAIT
            self.behind_since = self.behind_since or now
            if is_full:
                break
        now = perf_counter()
        for stream in touched:
            stream.hand_on(now)
        self._background.finish_round()

    def _take_any(self, frame: zmq.Frame, now: float) -> bool:
        """Deal with a frame of any kind. Return whether that should end the round."""
        size = len(frame)
        if size == len(self._background.wake_frame) and frame.bytes == self._background.wake_frame:
            self._background.collect()
            return False
        if size > _SMALL_FRAME_BYTES or frame.more:
            self._guard.note_large(frame)
        else:
            self._guard.note_small(frame, now)
        try:
            if frame.more:
                while self._socket.recv(copy=False).more:
                    pass
                raise wire.BadMessage("it has more than one frame")
            if self._guard.is_shedding:
                self._refuse_flood(frame, now)
            self._take_fields(wire.decode_map(frame.buffer), size, now)
        except wire.OverLimit as error:
            self._roster.refuse(error.stream, str(error))
        except wire.BadMessage as error:
            self._outlet.counts["bad_messages"] += 1
            self._outlet.warn(f"skipped a bad message: {error}")
        return True

    def _take_fields(self, fields: wire.Fields, size: int, now: float) -> None:
        if triggers.is_report(fields):
            triggers.relay_report(fields, size, self._outlet)
            return
        message = wire.read_samples(fields, size)
        stream = self._roster.streams.get(message.stream)
        if stream is not None and stream.run == message.run and not stream.silent:
            stream.receive(message, now)
        else:
            self._roster.admit(message, now)
        self._outlet.counts["messages"] += 1

    def _refuse_flood(self, frame: zmq.Frame, now: float) -> None:
        """Reads only the name, since refusing must be quicker than receiving."""
        name = None
        with contextlib.suppress(*_UNDECODABLE):
            name = msgspec.msgpack.decode(frame, type=_Named).stream
        if name and wire.is_stream_name(name):
            stream = self._roster.streams.get(name)
            if self._floods(stream, len(frame)):
                self._guard.note_refusal(now)
                raise wire.OverLimit(name, self._budget.refusal("so much signal at once"))

    def _floods(self, stream: Stream | None, n_bytes: int) -> bool:
        waiting = max([lane.waiting_bytes for lane in stream.lanes]) if stream else 0
        return not self._budget.may_queue(waiting + n_bytes)
