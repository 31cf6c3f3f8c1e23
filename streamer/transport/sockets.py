"""Open ZeroMQ sockets with the options, keys and error messages that all of rpeak uses."""

import contextlib
import sys
from typing import cast

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils.monitor import recv_monitor_message

from streamer.errors import InputError
from streamer.transport.endpoints import check_endpoint, check_exposure
from streamer.transport.keys import Keys, ServerKeys
from streamer.wire import MAX_FRAME_BYTES

# Short queues on the way in, so that an overload reaches the producer instead of piling up.
SAMPLE_QUEUE_MESSAGES = 200
SAMPLE_QUEUE_BYTES = 256 * 1024
EVENT_QUEUE_MESSAGES = 10_000
_WANTED_OPEN_FILES = 65_536
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)


class ServerSockets:
    """The bound sockets of one worker or directory. With keys, they admit only listed clients."""

    def __init__(self, keys: ServerKeys | None = None, insecure: bool = False) -> None:
        _allow_many_connections()
        self.context: zmq.Context = zmq.Context()
        self._keys = keys
        self._insecure = insecure
        self._sockets: list[zmq.Socket] = []
        self._authenticator = None
        if keys:
            self._authenticator = ThreadAuthenticator(self.context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback("*", keys)

    def bind(self, kind: int, endpoint: str, **options: int) -> tuple[zmq.Socket, str]:
        """Return the socket and its address, with the port filled in where a free one was asked."""
        check_exposure(endpoint, self._keys is not None, self._insecure)
        socket = _new_socket(self.context, kind, endpoint)
        self._sockets.append(socket)
        for name, value in {"backlog": 4096, **options}.items():
            setattr(socket, name, value)
        if self._keys:
            socket.curve_secretkey = self._keys.secret
            socket.curve_server = True
        try:
            socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            busy = error.errno == zmq.EADDRINUSE
            remedy = "stop what uses it, or choose another port" if busy else "check the address"
            raise InputError(
                f"cannot bind {endpoint}: {zmq.strerror(error.errno or 0)}; {remedy}"
            ) from error
        return socket, socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def close(self) -> None:
        # Sockets go first: without the authenticator they would admit anyone.
        for socket in self._sockets:
            socket.close(linger=200)
        if self._authenticator:
            self._authenticator.stop()
        self.context.term()


class ClientSocket:
    """A connecting socket that can tell when its keys are turned down."""

    def __init__(self, context: zmq.Context, kind: int, endpoint: str, keys: Keys | None) -> None:
        if keys is not None and not isinstance(keys, Keys):
            raise InputError("keys must be rpeak.Keys(secret key file, the worker's key file)")
        self.endpoint = endpoint
        self.socket = _new_socket(context, kind, endpoint)
        self._has_keys = keys is not None
        if keys:
            keys._apply(self.socket)
        self._failures = self.socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL,
            f"inproc://handshakes-{id(self)}",
        )
        try:
            self.socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"cannot connect to {endpoint}: {zmq.strerror(error.errno or 0)}; check the address"
            ) from error

    def check_admission(self) -> None:
        """Raise if the other side refused us, since ZeroMQ does not try again after that."""
        while self._failures.poll(0):
            failure = recv_monitor_message(self._failures)
            where = failure["endpoint"].decode()
            if failure["event"] == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise InputError(f"{where} does not admit this key; add it to the worker's --allow")
            if failure["value"] == zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH:
                raise InputError(
                    f"{where} uses no keys; leave yours out, or start it with --key"
                    if self._has_keys
                    else f"{where} needs keys; give your secret key and the worker's public key"
                )

    def close(self, linger_s: float = 0) -> None:
        if not self.socket.closed:
            self.socket.disable_monitor()
            self._failures.close(linger=0)
            self.socket.close(linger=round(linger_s * 1000))


def client_context() -> zmq.Context:
    """A context for one client alone, so that closing it waits for just that client's queue."""
    _allow_many_connections()
    return zmq.Context()


def has_input(socket: zmq.Socket) -> bool:
    """Like `poll(0)`, at a fraction of its cost."""
    return bool(cast(int, socket.get(_EVENTS)) & _POLLIN)


def _new_socket(context: zmq.Context, kind: int, endpoint: str) -> zmq.Socket:
    check_endpoint(endpoint)
    socket = context.socket(kind)
    socket.linger = 0
    socket.maxmsgsize = MAX_FRAME_BYTES
    socket.ipv6 = "[" in endpoint
    # Keep-alives notice a machine that vanished. ZeroMQ's own heartbeats would also hang up on a
    # peer that is merely applying back-pressure.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = socket.tcp_keepalive_cnt = 3
    if kind in (zmq.PUSH, zmq.PULL):
        socket.hwm = SAMPLE_QUEUE_MESSAGES
        socket.sndbuf = socket.rcvbuf = SAMPLE_QUEUE_BYTES
    else:
        socket.hwm = EVENT_QUEUE_MESSAGES
    if kind == zmq.PUSH:
        socket.immediate = True
    if kind == zmq.XPUB:
        socket.xpub_verbose = True
    return socket


def _allow_many_connections() -> None:
    """The usual soft limit of 1,024 open files is below the limit on streams."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = min(_WANTED_OPEN_FILES, hard) if hard > 0 else _WANTED_OPEN_FILES
        if 0 < soft < wanted:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
