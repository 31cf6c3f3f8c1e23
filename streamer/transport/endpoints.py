"""ZeroMQ addresses: their form, and the rule that only loopback goes without keys."""

import ipaddress
import re

from streamer.errors import InputError

_TCP = re.compile(r"tcp://(?P<host>[\w.*-]+|\[[\w:.%]+\]):(?P<port>\*|\d{1,5})", re.ASCII)


def check_endpoint(endpoint: str) -> None:
    """ZeroMQ takes some typing errors in silence: it reads port 70000 as 4464."""
    if endpoint.startswith("ipc://") and endpoint != "ipc://":
        return
    parts = _TCP.fullmatch(endpoint)
    if not parts or (parts["port"] != "*" and int(parts["port"]) > 65535):
        raise InputError(f"bad endpoint {endpoint!r}; write it as tcp://HOST:PORT or ipc://PATH")


def host_of(endpoint: str) -> str | None:
    """The host of a TCP endpoint, or None for one that never leaves this machine."""
    check_endpoint(endpoint)
    parts = _TCP.fullmatch(endpoint)
    return parts["host"].strip("[]") if parts else None


def is_loopback(host: str | None) -> bool:
    try:
        return host in (None, "localhost") or ipaddress.ip_address(str(host)).is_loopback
    except ValueError:
        return False


def check_exposure(endpoint: str, has_keys: bool, insecure: bool) -> None:
    if not (is_loopback(host_of(endpoint)) or has_keys or insecure):
        raise InputError(
            f"{endpoint} would be open to the network without keys; "
            "give --key and --allow (see 'rpeak keys'), or --insecure"
        )


def reachable(endpoint: str, directory: str) -> str:
    """A worker that listens on every interface is on the same host as its directory."""
    parts, directory_parts = _TCP.fullmatch(endpoint), _TCP.fullmatch(directory)
    if parts and directory_parts and parts["host"] in ("0.0.0.0", "[::]"):
        return f"tcp://{directory_parts['host']}:{parts['port']}"
    return endpoint
