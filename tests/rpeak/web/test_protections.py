import socket
from contextlib import closing
from http.client import HTTPConnection

import pytest

from rpeak.cli import main
from rpeak.web.monitor.backlog import Backlog
from tests.browser import serving

TOKEN = "a-long-secret"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@pytest.fixture(scope="module")
def monitor():
    """The monitor command, for a port of ours where no worker listens."""
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        yield "monitor", "--from", f"tcp://127.0.0.1:{unused.getsockname()[1]}"


@pytest.fixture
def refusal(monitor, capsys):
    """Runs the monitor with more flags, and gives the one line with which it refuses them."""

    def run(*flags):
        assert main([*monitor, *map(str, flags)]) == 2
        [line] = capsys.readouterr().err.splitlines()
        return line

    return run


def get(served, path="/", **headers):
    with closing(HTTPConnection("127.0.0.1", served.port, timeout=30)) as connection:
        connection.request("GET", path, headers=headers)
        with connection.getresponse() as response:
            return response


def test_a_foreign_host_or_origin_is_refused(monitor, refusal):
    with serving(*monitor) as served:
        assert served.url.startswith("http://127.0.0.1:")
        assert "default-src 'none'" in get(served).headers["Content-Security-Policy"]
        assert get(served, Host=f"localhost:{served.port}").status == 200
        assert get(served, Host="elsewhere.example").status == 403
        assert get(served, "/live", Origin=served.url.rstrip("/"), **UPGRADE).status == 101
        for origin in ("http://elsewhere.example", "http://127.0.0.1:1", "null"):
            assert get(served, "/live", Origin=origin, **UPGRADE).status == 403
        assert get(served, "/static/../app.py").status in (403, 404)
        assert "in use" in refusal("--port", served.port)


def test_a_token_guards_every_route(monitor):
    with serving(*monitor, "--token", TOKEN) as served:
        for path in ("/", "/?token=wrong", "/static/main.js", "/beats.csv?stream=a"):
            assert get(served, path).status == 401
        assert get(served, "/live", **UPGRADE).status == 401
        cookie = get(served, f"/?token={TOKEN}").headers["Set-Cookie"].partition(";")[0]
        assert get(served, "/live", Cookie=cookie, **UPGRADE).status == 101


def test_serving_beyond_loopback_needs_a_token(refusal):
    pytest.importorskip("aiohttp")
    assert "--token" in refusal("--host", "0.0.0.0")


def test_a_slow_tab_skips_what_the_bounded_backlog_has_dropped():
    backlog = Backlog()
    for item in range(100):
        backlog.add(item, size=2, capacity=10)
    assert backlog.since(0) == [95, 96, 97, 98, 99]
    assert backlog.since(98) == [98, 99] and backlog.since(backlog.end) == []
