import ipaddress
import os
import select
import signal
import socket
from pathlib import Path

import psutil
import pytest

from rpeak import InputError
from rpeak.cluster.ray_session import ray_session
from tests.isolation import isolated, needs_ray

# Ray leaves its own log files and processes for the garbage collector to close.
pytestmark = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")


def is_loopback(text):
    address = ipaddress.ip_address(text)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


@needs_ray
@isolated
def test_a_private_ray_keeps_to_loopback_and_leaves_nothing_behind(monkeypatch):
    assert [name for name, stats in psutil.net_if_stats().items() if stats.isup] == ["lo"]
    # Any web request of Ray's would come to this listener.
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        for scheme in ("http", "https"):
            monkeypatch.setenv(f"{scheme}_proxy", f"http://127.0.0.1:{proxy.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "127.0.0.1,localhost")
        environment, handler = dict(os.environ), signal.getsignal(signal.SIGTERM)
        with ray_session(None) as ray:
            assert ray.get(ray.remote(lambda: os.getpid()).remote()) != os.getpid()
            assert signal.getsignal(signal.SIGTERM) == handler
            folder = Path(ray.nodes()[0]["RayletSocketName"]).parents[2]
            assert folder.is_dir()
            started = psutil.Process().children(recursive=True)
            assert not [each for each in started if "dashboard.py" in " ".join(each.cmdline())]
            listening = {c.laddr for c in psutil.net_connections() if c.status == "LISTEN"}
            assert len(listening) > 1
            assert [address for address in listening if not is_loopback(address.ip)] == []
        assert not select.select([proxy], [], [], 0)[0]
    assert psutil.wait_procs(started, timeout=20)[1] == []
    assert not folder.exists()
    assert dict(os.environ) == environment


@pytest.mark.parametrize("address", ["127.0.0.1:{port}", "127.0.0.1", "127.0.0.1:http", ""])
def test_a_wrong_address_is_refused_at_once(address):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = address.format(port=closed.getsockname()[1])
        with pytest.raises(InputError, match="no Ray cluster at"), ray_session(address):
            pass
