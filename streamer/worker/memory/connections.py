"""The connections behind one ZeroMQ socket, which itself offers no way to hang up on one."""

import contextlib
import selectors
import socket
from collections.abc import Iterable

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamer.transport.sockets import has_input


class Connections:
    """Keeps the system's descriptor of each."""

    def __init__(self, watched: zmq.Socket) -> None:
        self.open: set[int] = set()
        self._watched = watched
        endpoint = f"inproc://connections-{id(self)}"
        watched.monitor(endpoint, zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self._events = watched.context.socket(zmq.PAIR)
        # ZeroMQ stops all traffic while a monitor's queue is full.
        self._events.rcvhwm = 0
        self._events.connect(endpoint)

    def update(self) -> None:
        while has_input(self._events):
            event = recv_monitor_message(self._events)
            if event["event"] == zmq.EVENT_ACCEPTED:
                self.open.add(int(event["value"]))
            else:
                self.open.discard(int(event["value"]))

    def not_reading(self) -> set[int]:
        """Those whose other end has let its buffers fill."""
        full = set()
        for descriptor in self.open:
            with selectors.DefaultSelector() as selector, contextlib.suppress(OSError):
                selector.register(descriptor, selectors.EVENT_WRITE)
                if not selector.select(0):
                    full.add(descriptor)
        return full

    def hang_up(self, descriptors: Iterable[int]) -> None:
        """ZeroMQ then frees what it holds for them, and their other ends connect again."""
        for descriptor in descriptors:
            with contextlib.suppress(OSError):
                borrowed = socket.socket(fileno=descriptor)
                try:
                    borrowed.shutdown(socket.SHUT_RDWR)
                finally:
                    borrowed.detach()

    def close(self) -> None:
        self._watched.disable_monitor()
        self._events.close(linger=0)
