"""Connect to a Ray cluster, or start a private Ray that talks to nothing beyond this machine."""

import logging
import os
import secrets
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import Any
from unittest import mock
from urllib.parse import urlsplit

from streamer.errors import InputError, import_extra

_QUIET_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}
# Despite its name, this makes Ray use the loopback address on every system.
_LOOPBACK_ENVIRONMENT = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_OBJECT_STORE_BYTES = 256 * 2**20
_CONNECT_TIMEOUT_S = 5
_MAX_FOLDER_LENGTH = 24


@contextmanager
def ray_session(address: str | None) -> Iterator[ModuleType]:
    """Yield the `ray` module, connected to the cluster at `address` (HOST:PORT, or `auto`).

    With None or `local`, start a private Ray on loopback, and leave no process or file behind.
    """
    is_private = address in (None, "local")
    environment = _QUIET_ENVIRONMENT | (_private_environment() if is_private else {})
    with ExitStack() as stack:
        # Before the import, since Ray reads some of these only then.
        stack.enter_context(mock.patch.dict(os.environ, environment))
        options = stack.enter_context(_private_options()) if is_private else _reachable(address)
        ray = import_extra("ray", "ray")
        stack.callback(ray.shutdown)
        with without_dashboard(), _own_sigterm_handler():
            _connect(ray, options)
        yield ray


@contextmanager
def without_dashboard() -> Iterator[None]:
    """Keep a head node that starts in this block from launching Ray's dashboard process.

    Even with the dashboard and usage reports turned off, Ray starts that process, which then
    asks three cloud providers' metadata addresses where it is running. No option prevents it.
    """
    with mock.patch("ray._private.node.Node.start_api_server"):
        yield


def _private_environment() -> dict[str, str]:
    # Loopback is open to the machine's other users; a token keeps them from running code here.
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    return _LOOPBACK_ENVIRONMENT | token


@contextmanager
def _private_options() -> Iterator[dict[str, Any]]:
    # Ray keeps Unix sockets deep in this folder, and their paths may not pass about 100 bytes.
    is_too_deep = sys.platform != "win32" and len(tempfile.gettempdir()) > _MAX_FOLDER_LENGTH
    parent = "/tmp" if is_too_deep else None
    with tempfile.TemporaryDirectory(
        prefix="ray", dir=parent, ignore_cleanup_errors=True
    ) as folder:
        yield {
            "address": "local",
            "include_dashboard": False,
            "num_gpus": 0,
            # Where Ray finds a TPU, it asks the cloud's metadata address about it.
            "resources": {"TPU": 0},
            "object_store_memory": _OBJECT_STORE_BYTES,
            "_node_ip_address": "127.0.0.1",
            "_temp_dir": folder,
        }


def _reachable(address: str | None) -> dict[str, Any]:
    """Refuse a wrong address at once: Ray itself would retry for minutes."""
    if address == "auto":
        return {"address": address}
    try:
        parts = urlsplit(address if "://" in str(address) else f"//{address}")
        if not (parts.hostname and parts.port):
            raise ValueError("it is not HOST:PORT")
        socket.create_connection((str(parts.hostname), parts.port), _CONNECT_TIMEOUT_S).close()
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Ray cluster at {address!r} ({getattr(error, 'strerror', None) or error}); "
            "give the HOST:PORT that 'ray start --head' printed"
        ) from error
    return {"address": address}


def _connect(ray: ModuleType, options: dict[str, Any]) -> None:
    try:
        ray.init(logging_level=logging.ERROR, **options)
    except Exception as error:  # Ray raises bare Exception, among others.
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"cannot use Ray at {options['address']!r} ({cause}); check 'ray status', "
            "and that every node has the same versions of Python and Ray"
        ) from error


@contextmanager
def _own_sigterm_handler() -> Iterator[None]:
    """Ray replaces the SIGTERM handler as it connects. Put the caller's back."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)
