"""A producer's connection: to a worker, or through a directory to whichever has its stream."""

import contextlib
import logging
import math
import time
from collections.abc import Callable

import zmq

from streamer import wire
from streamer.errors import InputError
from streamer.transport.endpoints import reachable
from streamer.transport.keys import Keys
from streamer.transport.sockets import ClientSocket, client_context, has_input

PATIENCE_S = 1.0
ROUTE_CHECK_S = 0.1
_HANDOVER_LINGER_S = 2.0
_NO_WAIT = int(zmq.NOBLOCK)

log = logging.getLogger(__name__)


class Uplink:
    """Knocks at the address both as a producer and as a subscriber to its own route.

    ZeroMQ completes only the handshake whose socket types match, which tells the two apart.
    """

    def __init__(
        self, endpoint: str, stream: str, keys: Keys | None, farewell: Callable[[], bytes | None]
    ) -> None:
        self._endpoint = endpoint
        self._stream = stream
        self._keys = keys
        self._farewell = farewell
        self._context = client_context()
        self._push: ClientSocket | None = None
        self._directory: ClientSocket | None = None
        self._is_fleet = False
        self._route_check_due = 0.0
        try:
            self._push = ClientSocket(self._context, zmq.PUSH, endpoint, keys)
            self._directory = ClientSocket(self._context, zmq.SUB, endpoint, keys)
        except BaseException:
            self.close(0)
            raise
        self._directory.socket.subscribe(wire.topic("route", stream))
        self._directory.socket.subscribe(wire.WORKER_TOPIC)

    def send(self, frame: bytes, timeout_s: float | None) -> None:
        """Queue a frame for a connected worker, waiting while there is none or it is behind."""
        if self._directory and time.perf_counter() >= self._route_check_due:
            self.wait(timeout_s)
        while True:
            if self._push:
                with contextlib.suppress(zmq.Again):
                    self._push.socket.send(frame, _NO_WAIT)
                    return
            self.wait(timeout_s)

    def wait(self, timeout_s: float | None) -> None:
        """Return once a worker will take a message. Say so if that takes a while."""
        started = time.perf_counter()
        complained = False
        while not self._is_ready():
            waited_s = time.perf_counter() - started
            left_s = math.inf if timeout_s is None else timeout_s - waited_s
            if left_s <= 0:
                raise TimeoutError(
                    f"no worker took samples at {self._endpoint} for {timeout_s:g} s"
                )
            if waited_s >= PATIENCE_S and not complained:
                complained = True
                log.warning(
                    "waiting for a worker at %s: none is there (start one with 'rpeak worker'), "
                    "it is overloaded, or its key is another",
                    self._endpoint,
                )
            self._sleep_until_news(min(left_s, ROUTE_CHECK_S))
        if complained:
            log.info("the worker at %s is taking samples", self._endpoint)

    def close(self, linger_s: float) -> None:
        """Wait up to `linger_s` for queued messages to leave."""
        if self._directory:
            self._directory.close()
        if self._push:
            self._push.close(linger_s)
        self._context.term()

    def _is_ready(self) -> bool:
        self._route_check_due = time.perf_counter() + ROUTE_CHECK_S
        while self._directory and has_input(self._directory.socket):
            self._read_route(self._directory.socket.recv_multipart())
        if self._push and self._push.socket.poll(0, zmq.POLLOUT):
            if self._directory and not self._is_fleet:
                self._directory.close()
                self._directory = None
            return True
        for client in filter(None, (self._push, self._directory)):
            client.check_admission()
        return False

    def _sleep_until_news(self, longest_s: float) -> None:
        poller = zmq.Poller()
        for client, event in ((self._push, zmq.POLLOUT), (self._directory, zmq.POLLIN)):
            if client:
                poller.register(client.socket, event)
        poller.poll(math.ceil(longest_s * 1000))

    def _read_route(self, frames: list[bytes]) -> None:
        if frames[0] == wire.WORKER_TOPIC.encode():
            raise InputError(f"{self._endpoint} is a worker's events address; give its samples one")
        try:
            samples = wire.decode_map(frames[-1]).get("samples")
        except wire.BadMessage as error:
            raise InputError(f"the directory at {self._endpoint} is unreadable: {error}") from None
        self._is_fleet = True
        # A directory that has just restarted knows no worker yet, and ours may be fine.
        if isinstance(samples, str):
            self._switch_to(reachable(samples, self._endpoint))

    def _switch_to(self, samples: str) -> None:
        if self._push:
            if self._push.endpoint == samples:
                return
            if farewell := self._farewell():
                log.warning("stream %s moves to the worker at %s", self._stream, samples)
                with contextlib.suppress(zmq.Again):
                    self._push.socket.send(farewell, _NO_WAIT)
            self._push.close(_HANDOVER_LINGER_S)
        self._push = ClientSocket(self._context, zmq.PUSH, samples, self._keys)
