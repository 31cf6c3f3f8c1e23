import pytest
import zmq


@pytest.fixture
def nobody():
    """An address where something listens that is no worker."""
    with zmq.Context() as context, context.socket(zmq.REP) as socket:
        yield f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
