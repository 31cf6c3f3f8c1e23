"""Find out that a producer's network path has gone silent, and that it is back."""

import math
import time

import zmq

from streamer.transport.keys import Keys
from streamer.transport.sockets import ClientSocket

_PING_MS = 500
_ANSWER_MS = 2000
_SAME_CAUSE_S = 1.0
_SETTLING_S = 0.05


class Probe:
    """A second connection beside the samples' own, which carries only ZeroMQ's heartbeats.

    Among the samples they would go unanswered whenever the worker applies back-pressure.
    """

    def __init__(self, context: zmq.Context, samples: ClientSocket, keys: Keys | None) -> None:
        self._samples = samples
        self._client = ClientSocket(
            context,
            zmq.PUSH,
            samples.endpoint,
            keys,
            heartbeat_ivl=_PING_MS,
            heartbeat_timeout=_ANSWER_MS,
        )
        self.socket = self._client.socket
        self._was_up, self._hung_up_at = False, -math.inf
        self._lost_at: float | None = None

    def is_up(self) -> bool:
        hung_up_at, now = self._client.hung_up_at(), time.perf_counter()
        if hung_up_at > self._hung_up_at and self._was_up:
            self._lost_at, self._was_up = hung_up_at, False
        self._hung_up_at = hung_up_at
        # News of a hang-up comes a moment before the socket stops taking messages.
        is_up = now - hung_up_at > _SETTLING_S and bool(self.socket.poll(0, zmq.POLLOUT))
        self._was_up |= is_up
        return is_up

    def has_lost_alone(self) -> bool:
        """Whether the samples' connection was left hanging. A worker that ends closes both."""
        if self._lost_at is not None and self._samples.hung_up_at() > self._lost_at - _SAME_CAUSE_S:
            self._lost_at = None
        return self._lost_at is not None

    def close(self) -> None:
        self._client.close()
