"""Many simulated 12-lead streams at 1000 Hz, each on a connection of its own."""

import contextlib
import functools
import time
from collections.abc import Sequence

import numpy as np
import zmq

from detectors.base import Samples
from replay.simulator import simulate
from streamer import wire
from streamer.client.feed import Feed
from streamer.errors import InputError
from streamer.system_time import unix_ns
from streamer.transport.sockets import client_context

FS = 1000
MESSAGE_SAMPLES = 20
CALIBRATED = 12 * FS
PATIENTS = 12
SIGNAL_S = 40
_WAIT_S = 120


@functools.cache
def patient_signal(patient: int) -> Samples:
    ecg = simulate(SIGNAL_S, FS, seed=patient, heart_rate_bpm=60 + 3 * patient)
    return ecg.signal.astype(np.float32)


class Bed:
    """One stream."""

    def __init__(self, context: zmq.Context, endpoint: str, number: int) -> None:
        self.name = f"bed-{number}"
        self.patient = number % PATIENTS
        self.sent = 0
        # Beds that share a patient start apart, so that their beats do not coincide.
        self.stagger = number // PATIENTS * 37 % FS
        self._signal = patient_signal(self.patient)
        self._socket = context.socket(zmq.PUSH)
        self._socket.sndtimeo = _WAIT_S * 1000
        self._socket.connect(endpoint)

    def send(self, count: int) -> None:
        samples = self._signal[self.sent : self.sent + count]
        message = wire.SampleMessage(self.name, 1, FS, self.sent, unix_ns(), samples)
        self._socket.send(wire.encode_samples(message))
        self.sent += count

    def close(self) -> None:
        self._socket.close(linger=0)


class Ward:
    def __init__(self, endpoint: str, size: int) -> None:
        self._context = client_context()
        self._context.max_sockets = size + 16
        self.beds = [Bed(self._context, endpoint, number) for number in range(size)]

    def close(self) -> None:
        for bed in self.beds:
            bed.close()
        self._context.term()


def calibrate(beds: Sequence[Bed], events: str | None) -> None:
    """Send each bed's first seconds at once. Given a worker's events, wait for it to run."""
    with contextlib.ExitStack() as stack:
        feed = events and stack.enter_context(contextlib.closing(Feed(events, ["status/"])))
        if feed:
            feed.wait_until_connected(_WAIT_S)
        for bed in beds:
            bed.send(CALIBRATED + bed.stagger)
            deadline = time.perf_counter() + _WAIT_S
            while feed:
                if time.perf_counter() > deadline:
                    raise InputError(f"{bed.name} gave no beats; choose another detector")
                item = feed.receive(1)
                states = item[1]["detectors"] if item and item[1]["stream"] == bed.name else {}
                if set(states.values()) == {"running"}:
                    break


def play(beds: Sequence[Bed], seconds: float, joiners: Sequence[Bed] = ()) -> float:
    """Send in real time, spread over each 20 ms. Return how far behind the sender ended, in ms.

    Joiners come in at even intervals, each just short of the end of its calibration.
    """
    live = list(beds)
    steps = round(seconds * FS)
    joins = {steps * index // len(joiners): bed for index, bed in enumerate(joiners)}
    started = time.perf_counter()
    for step in range(steps):
        time.sleep(max(0, started + step / FS - time.perf_counter()))
        if step in joins:
            joins[step].send(round(9.8 * FS))
            live.append(joins[step])
        for bed in live[step % MESSAGE_SAMPLES :: MESSAGE_SAMPLES]:
            bed.send(MESSAGE_SAMPLES)
    return max(0, time.perf_counter() - started - seconds) * 1000
