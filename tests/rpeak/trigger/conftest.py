import sys

import pytest

from rpeak.bench.pulses.live import SerialLine


@pytest.fixture
def line():
    pytest.importorskip("serial", reason="needs the serial extra")
    if sys.platform == "win32":
        pytest.skip("needs a pseudo-terminal")
    with SerialLine() as opened:
        yield opened


def received(line):
    return bytes(byte for _, byte in line.arrivals)


def wait_for_bytes(line, condition):
    with line.news:
        assert line.news.wait_for(lambda: condition(received(line)), 60), received(line)
