"""A network path on loopback that can go silent."""

import contextlib
import socket
import threading


class Proxy:
    """Passes connections on. Those that live through a silence, or begin in one, stay dead."""

    def __init__(self, endpoint):
        self._port = int(endpoint.rpartition(":")[2])
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = [self._listener]
        self.endpoint = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.restore()
        threading.Thread(target=self._accept, daemon=True).start()

    def silence(self):
        self._era.clear()

    def restore(self):
        era = threading.Event()
        era.set()
        self._era = era

    def close(self):
        for each in self._sockets:
            with each, contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                self._sockets.append(near := self._listener.accept()[0])
                self._sockets.append(far := socket.create_connection(("127.0.0.1", self._port)))
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=_pass, args=(*ends, self._era), daemon=True).start()


def _pass(source, sink, era):
    with contextlib.suppress(OSError):
        while (data := source.recv(65_536)) and era.is_set():
            sink.sendall(data)
        if era.is_set():
            sink.shutdown(socket.SHUT_RDWR)
