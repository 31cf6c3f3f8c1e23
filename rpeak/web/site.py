"""Where a page is served: the listening socket, and who may use it. Importable without aiohttp."""

import errno
import ipaddress
import os
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from streamer.errors import InputError, import_extra

TOKEN_VARIABLE = "RPEAK_TOKEN"
_TOKEN = re.compile(r"[A-Za-z0-9._~-]{8,256}")


@dataclass(frozen=True)
class Site:
    """A bound socket, and the rules on who may use it."""

    listener: socket.socket
    token: str | None
    host_names: frozenset[str]
    """Names besides `localhost` that a request may give as its Host."""
    opens_browser: bool

    @property
    def port(self) -> int:
        return self.listener.getsockname()[1]

    @property
    def is_loopback(self) -> bool:
        return is_loopback(self.listener.getsockname()[0])

    @property
    def url(self) -> str:
        address = ipaddress.ip_address(self.listener.getsockname()[0])
        if address.is_unspecified:
            address = ipaddress.ip_address("127.0.0.1" if address.version == 4 else "::1")
        host = str(address) if address.version == 4 else f"[{address}]"
        return f"http://{host}:{self.port}/" + (f"?token={self.token}" if self.token else "")


@contextmanager
def open_site(
    host: str, port: int, token: str | None, more_names: list[str], opens_browser: bool
) -> Iterator[Site]:
    """Check the options and take the port, so that a mistake shows before any slow work."""
    import_extra("aiohttp", "web")
    token = _checked_token(token)
    family, address = _resolve(host, port)
    if token is None and (more_names or not is_loopback(address[0])):
        raise InputError(
            "serving beyond loopback needs a token; "
            f"give a long random secret with --token or ${TOKEN_VARIABLE}"
        )
    names = {host, *more_names}
    if not is_loopback(address[0]):
        names |= {socket.gethostname(), f"{socket.gethostname()}.local"}
    with _listen(family, address) as listener:
        yield Site(listener, token, frozenset(name.lower() for name in names), opens_browser)


def is_loopback(host: str) -> bool:
    return host == "localhost" or (is_address(host) and ipaddress.ip_address(host).is_loopback)


def is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _checked_token(given: str | None) -> str | None:
    token = given if given is not None else os.environ.get(TOKEN_VARIABLE) or None
    if token is not None and not _TOKEN.fullmatch(token):
        raise InputError("the token is not usable; give 8 to 256 of A-Z a-z 0-9 . _ ~ -")
    return token


def _resolve(host: str, port: int) -> tuple[socket.AddressFamily, tuple]:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f"--host {host!r} is not known; give this machine's address") from error
    family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, address


def _listen(family: socket.AddressFamily, address: tuple) -> socket.socket:
    host, port = address[:2]
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            message = f"port {port} is in use; choose another with --port, or 0 for a free one"
        else:
            cause = os.strerror(error.errno) if error.errno else error
            message = f"cannot listen on {host} port {port}: {cause}; check --host and --port"
        raise InputError(message) from error
