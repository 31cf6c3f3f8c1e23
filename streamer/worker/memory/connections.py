"""The connections behind one ZeroMQ socket, which itself offers no way to hang up on one."""

import contextlib
import selectors
import socket
from collections.abc import Iterable

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamer.transport.refusals import Refusals
from streamer.transport.sockets import has_input

# A socket can have only one monitor, so this one also tells of clients that are turned away.
_NEWS = zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


class Connections:
    """Keeps the system's descriptor of each."""

    def __init__(self, watched: zmq.Socket) -> None:
        self.open: set[int] = set()
        self._watched = watched
        self._refusals = Refusals()
        endpoint = f"inproc://connections-{id(self)}"
        watched.monitor(endpoint, _NEWS)
        self._events = watched.context.socket(zmq.PAIR)
        # ZeroMQ stops all traffic while a monitor's queue is full.
        self._events.rcvhwm = 0
        self._events.connect(endpoint)

    def update(self) -> list[int]:
        """Return those that have closed. New connections may get the same descriptors."""
        closed = []
        while has_input(self._events):
            event = recv_monitor_message(self._events)
            if event["event"] == zmq.EVENT_ACCEPTED:
                self.open.add(int(event["value"]))
            elif event["event"] == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
                self._refusals.note_handshake(int(event["value"]))
            else:
                closed.append(int(event["value"]))
                self.open.discard(closed[-1])
        return closed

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
