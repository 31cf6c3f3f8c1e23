import pytest

from rpeak.children import WorkerChild
from tests.streamer.peers import MARKS, Peers


@pytest.fixture(scope="package")
def worker():
    """One worker for the tests that only need streams of their own on it."""
    with WorkerChild("--detector", MARKS, "--late-ms", 5000) as child:
        yield child


@pytest.fixture
def peers(worker):
    with Peers(worker) as connected:
        yield connected
