"""The directory: one address that says which worker has a stream. It carries no samples."""

import hashlib
import time
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import zmq

from streamer import wire
from streamer.transport.keys import ServerKeys
from streamer.transport.publisher import Publisher
from streamer.transport.sockets import ServerSockets

REPEAT_S = 1.0
HEAD_START_S = 0.5
"""Subscribers hear of a new worker this long before producers do, so that they miss no beat."""


class Address(NamedTuple):
    """Where one worker listens."""

    samples: str
    events: str


def choose_worker(stream: str, names: Iterable[str]) -> str | None:
    """Rendezvous hashing: a worker's arrival or loss moves no streams but its own."""
    return max(
        names, key=lambda name: hashlib.sha256(f"{name}/{stream}".encode()).digest(), default=None
    )


class Directory:
    """Answers each subscription at once, and speaks again whenever the workers change."""

    def __init__(self, endpoint: str, keys: ServerKeys | None, insecure: bool) -> None:
        self._sockets = ServerSockets(keys, insecure)
        try:
            self._socket, self.endpoint = self._sockets.bind(zmq.XPUB, endpoint)
        except BaseException:
            self.close()
            raise
        self._publisher = Publisher(self._socket)
        self._workers: dict[str, Address] = {}
        self._routable: set[str] = set()
        self._routable_from: dict[tuple[str, Address], float] = {}
        self._repeat_due = 0.0

    def serve(self, workers: Mapping[str, Address], duration_s: float) -> None:
        """Answer for `duration_s`, with these as the workers that are up."""
        now = time.perf_counter()
        self._routable_from = {
            worker: self._routable_from.get(worker, now + HEAD_START_S)
            for worker in workers.items()
        }
        # While none has had its head start, those that came first will do.
        latest = max(now, min(self._routable_from.values(), default=now))
        routable = {name for (name, _), due in self._routable_from.items() if due <= latest}
        if workers != self._workers or routable != self._routable:
            self._workers, self._routable = dict(workers), routable
            self._answer(self._publisher.prefixes)
        deadline = now + duration_s
        while (now := time.perf_counter()) < deadline:
            if now >= self._repeat_due:
                self._repeat_due = now + REPEAT_S
                self._answer([wire.FLEET_TOPIC])
            if self._socket.poll(round((deadline - now) * 1000) + 1):
                self._answer(self._publisher.read_subscriptions()[0])

    def close(self) -> None:
        self._sockets.close()

    def _answer(self, prefixes: Iterable[str]) -> None:
        for prefix in prefixes:
            stream = prefix.removeprefix("route/").removesuffix("/")
            if prefix == wire.FLEET_TOPIC:
                workers = [self._describe(name) for name in self._workers]
                fleet = {"v": wire.VERSION, "samples": self.endpoint, "workers": workers}
                self._publisher.publish(prefix, fleet)
            elif wire.is_stream_name(stream) and prefix == wire.topic("route", stream):
                route = self._describe(choose_worker(stream, self._routable))
                self._publisher.publish(prefix, {"v": wire.VERSION, "stream": stream} | route)

    def _describe(self, name: str | None) -> wire.Fields:
        if name is None:
            return {"name": None, "samples": None, "events": None}
        return {"name": name} | self._workers[name]._asdict()
