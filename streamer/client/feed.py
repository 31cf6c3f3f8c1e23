"""Raw events from a worker, or from all the workers of a fleet."""

import contextlib
import logging
import math
import time
from collections.abc import Iterable

import zmq

from streamer import wire
from streamer.client.continuity import Continuity
from streamer.transport.endpoints import reachable
from streamer.transport.keys import Keys
from streamer.transport.sockets import ClientSocket, client_context, has_input

SILENT_S = 3.0
_SLICE_S = 0.1
_RCVMORE = int(zmq.RCVMORE)

Item = tuple[str, wire.Fields]

log = logging.getLogger(__name__)


class Feed:
    """Gives `(topic, event)` for the topics asked for, through restarts and moves.

    It also listens to `worker/`, to know that it is heard, and to `fleet/`, which only a
    directory publishes and which lists the workers to connect to.
    """

    def __init__(self, endpoint: str, topics: Iterable[str], keys: Keys | None = None) -> None:
        self.endpoint = endpoint
        self.continuity = Continuity()
        self.warns_of_silence = True
        self._context = client_context()
        try:
            self._client = ClientSocket(self._context, zmq.SUB, endpoint, keys)
        except BaseException:
            self._context.term()
            raise
        self._socket = self._client.socket
        self._socket.rcvtimeo = round(_SLICE_S * 1000)
        self._prefixes: tuple[str, ...] = ()
        self._fleet: set[str] | None = None
        self._workers_heard: set[str] = set()
        self._heard_at = time.perf_counter()
        self._has_warned = False
        for prefix in topics:
            self.subscribe(prefix)
        self._socket.subscribe(wire.FLEET_TOPIC)
        self._socket.subscribe(wire.WORKER_TOPIC)

    @property
    def is_connected(self) -> bool:
        """Whether every worker has confirmed the subscription."""
        return len(self._workers_heard) >= max(1, len(self._fleet or ()))

    def wait_until_connected(self, timeout_s: float) -> list[Item]:
        """Wait for the workers' confirmation, and return the events that came meanwhile."""
        deadline, items = time.perf_counter() + timeout_s, []
        while not self.is_connected and (left_s := deadline - time.perf_counter()) > 0:
            if self._socket.poll(math.ceil(left_s * 1000)) and (item := self._read()):
                items.append(item)
        return items

    def subscribe(self, prefix: str) -> None:
        if prefix not in self._prefixes:
            self._prefixes += (prefix,)
            self._socket.subscribe(prefix)

    def unsubscribe(self, prefix: str) -> None:
        if prefix in self._prefixes:
            self._prefixes = tuple(each for each in self._prefixes if each != prefix)
            self._socket.unsubscribe(prefix)

    def receive(self, timeout_s: float | None = None) -> Item | None:
        """The next event, or None after `timeout_s`."""
        deadline = math.inf if timeout_s is None else time.perf_counter() + timeout_s
        while True:
            left_s = deadline - time.perf_counter()
            # A plain blocking read is quickest, but its time limit is a whole slice.
            if left_s < _SLICE_S and not self._socket.poll(math.ceil(max(0, left_s) * 1000)):
                self._check_silence()
                return None
            if item := self._read():
                return item
            if left_s <= 0 and not has_input(self._socket):
                return None

    async def receive_async(self, timeout_s: float | None = None) -> Item | None:
        import zmq.asyncio

        deadline = math.inf if timeout_s is None else time.perf_counter() + timeout_s
        while True:
            while has_input(self._socket):
                if item := self._read():
                    return item
            self._check_silence()
            if (left_s := deadline - time.perf_counter()) <= 0:
                return None
            poller = zmq.asyncio.Poller()
            poller.register(self._socket, zmq.POLLIN)
            # pyzmq applies the socket's own time limit to this poll too, by raising.
            with contextlib.suppress(zmq.Again):
                await poller.poll(math.ceil(min(left_s, _SLICE_S) * 1000))

    def close(self) -> None:
        self._client.close()
        self._context.term()

    def _read(self) -> Item | None:
        socket = self._socket
        try:
            topic = socket.recv().decode(errors="replace")
        except zmq.Again:
            self._check_silence()
            return None
        try:
            event = wire.decode_map(_read_body(socket))
            is_new = self._note(topic, event)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            log.warning("skipped a bad event from %s: %r", self.endpoint, error)
            return None
        return (topic, event) if is_new and topic.startswith(self._prefixes) else None

    def _note(self, topic: str, event: wire.Fields) -> bool:
        self._heard_at = time.perf_counter()
        if self._has_warned:
            self._has_warned = False
            log.info("%s is answering", self.endpoint)
        if topic.startswith("peak/"):
            return self.continuity.check_peak(event)
        if topic.startswith("status/"):
            self.continuity.check_status(event)
        elif topic == wire.WORKER_TOPIC:
            self._workers_heard.add(event["worker"])
        elif topic == wire.FLEET_TOPIC:
            self._follow({reachable(each["events"], self.endpoint) for each in event["workers"]})
        return True

    def _follow(self, endpoints: set[str]) -> None:
        known = self._fleet or set()
        # A directory that has just restarted knows no worker yet, and ours may be fine.
        if not endpoints:
            return
        try:
            for endpoint in endpoints - known:
                self._socket.connect(endpoint)
            for endpoint in known - endpoints:
                self._socket.disconnect(endpoint)
        except zmq.ZMQError as error:
            log.warning("cannot follow the fleet at %s: %s", self.endpoint, error)
        self._fleet = endpoints

    def _check_silence(self) -> None:
        self._client.check_admission()
        is_silent = time.perf_counter() - self._heard_at > SILENT_S
        if is_silent and self.warns_of_silence and not self._has_warned:
            self._has_warned = True
            log.warning(
                "waiting for a worker at %s: none is there (start one with 'rpeak worker'), "
                "or its key is another",
                self.endpoint,
            )


def _read_body(socket: zmq.Socket) -> bytes:
    """The frame after the topic. Whatever else the message holds is dropped."""
    body = socket.recv() if socket.get(_RCVMORE) else b""
    while socket.get(_RCVMORE):
        socket.recv()
    return body
