"""Admit the listed clients to a server with keys, and log those that are turned away."""

import logging
import threading
import time

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils.monitor import recv_monitor_message

from streamer.transport.keys import ServerKeys

REFUSALS_LOGGED_EVERY_S = 10.0
_FAILURES: dict[int, str] = {
    zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH: "a client without keys; it needs --key",
    zmq.PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC: "a client whose --server-key is not this server's",
}
_TURN_MS = 100

log = logging.getLogger(__name__)


class Gate:
    def __init__(self, context: zmq.Context, keys: ServerKeys) -> None:
        self._keys = keys
        self._quiet_until: dict[str, float] = {}
        self._unlogged: dict[str, int] = {}
        self._watchers: list[threading.Thread] = []
        self._is_closed = False
        self._authenticator = ThreadAuthenticator(context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback("*", self)

    def guard(self, socket: zmq.Socket) -> None:
        """Call it before binding."""
        socket.curve_secretkey = self._keys.secret
        socket.curve_server = True
        failures = socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL, f"inproc://refusals-{id(socket)}"
        )
        self._watchers.append(threading.Thread(target=self._watch, args=(failures,), daemon=True))
        self._watchers[-1].start()

    def callback(self, domain: str, key: bytes) -> bool:
        """The question that ZeroMQ's authenticator asks about each client."""
        if key not in self._keys.clients:
            self._log("unlisted", f"the unlisted key {key.decode()}; add its .key file to --allow")
        return key in self._keys.clients

    def close(self) -> None:
        self._is_closed = True
        for watcher in self._watchers:
            watcher.join()
        self._authenticator.stop()

    def _watch(self, failures: zmq.Socket) -> None:
        with failures:
            while not self._is_closed:
                if failures.poll(_TURN_MS) and (
                    who := _FAILURES.get(recv_monitor_message(failures)["value"])
                ):
                    self._log(who, who)

    def _log(self, kind: str, who: str) -> None:
        """Each kind of refusal at a limited rate, so that a flood cannot fill a disk."""
        if (now := time.perf_counter()) < self._quiet_until.get(kind, 0):
            self._unlogged[kind] = self._unlogged.get(kind, 0) + 1
            return
        self._quiet_until[kind] = now + REFUSALS_LOGGED_EVERY_S
        more = self._unlogged.pop(kind, 0)
        log.warning("refused %s%s", who, f" (and {more} more since the last line)" if more else "")
