import os
import secrets
import socket
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

from detectors.errors import InputError
from rpeak.trigger.offload import MAX_WAITING
from rpeak.trigger.outputs import open_outputs, serial_line, sound
from rpeak.trigger.records import LIVE_COLUMNS
from tests.isolation import isolated
from tests.rpeak.trigger.conftest import received, wait_for_bytes

PULSE = dict.fromkeys(LIVE_COLUMNS, 1) | {"stream": "bed", "when": "250ms"}


@pytest.mark.parametrize(
    ("options", "baud", "expected"),
    [
        ("", 115_200, b"\0\1\0"),
        (",triggerbox,byte=0x80", 2_000_000, b"\0\x80\0"),
        (",biosemi,byte=10", 115_200, b"\n"),
        (",preset=mmbt-s", 9600, b"\0\1\0"),
        (",cedrus,byte=3,width-ms=300", 115_200, b"mp\x2c\1\0\0" + b"mh\0\0" + b"mh\3\0"),
        (",baud=57600,width_ms=0", 57_600, b"\1"),
    ],
)
def test_each_box_gets_its_bytes(line, options, baud, expected):
    with open_outputs([f"serial:{line.port}{options}"]) as [output]:
        assert output._port.baudrate == baud
        output.send(PULSE)
    line.close()
    assert received(line) == expected


def test_an_arduino_is_given_time_to_restart(line, monkeypatch):
    sleeps = []
    monkeypatch.setattr(serial_line.time, "sleep", lambda s: sleeps.append((s, received(line))))
    with open_outputs([f"serial:{line.port}"], {"preset": "arduino"}):
        assert sleeps == [(2.0, b"")]


def test_the_zero_keeps_its_distance_and_survives_an_exception(line):
    with (
        pytest.raises(ZeroDivisionError),
        open_outputs([f"serial:{line.port},width_ms=50"]) as [out],
    ):
        sent_ns = time.time_ns()
        out.send(PULSE)
        raise ZeroDivisionError
    wait_for_bytes(line, lambda data: data == b"\0\1\0")
    assert line.arrivals[-1][0] - sent_ns >= 50e6


def test_a_port_that_vanishes_is_an_error(line):
    with open_outputs([f"serial:{line.port}"]) as [output]:
        line.close()
        for act in (output.check, lambda: output.send(PULSE)):
            with pytest.raises(InputError, match=f"{line.port} is gone"):
                act()


def test_two_triggers_cannot_share_a_port(line):
    addresses = [f"serial:{line.port}", f"serial:{line.port},byte=2"]
    with pytest.raises(InputError, match=line.port), open_outputs(addresses):
        pass


@pytest.mark.parametrize(
    "address",
    [
        "serial",
        "parallel:1",
        "udp:127.0.0.1",
        "udp:127.0.0.1:70000",
        "serial:no-such-port",
        "serial:x,byte=0",
        "serial:x,byte=256",
        "serial:x,width_ms=nan",
        "serial:x,parity=odd",
        "serial:x,no-such-box",
    ],
)
def test_a_bad_output_is_refused(address):
    with pytest.raises(InputError), open_outputs([address]):
        pass


def test_udp():
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(60)
        with open_outputs([f"udp:127.0.0.1:{listener.getsockname()[1]}"]) as [output]:
            output.send(PULSE)
        assert listener.recv(100) == b"pulse/bed/250ms\n"


def test_a_standard_output_that_nobody_reads_blocks_nothing(monkeypatch):
    reading, writing = os.pipe()
    with os.fdopen(writing, "w") as stdout, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stdout)
        with open_outputs(["stdout"]) as [output]:
            for _ in range(2 * MAX_WAITING):
                output.send(PULSE)
            assert os.read(reading, 17) == b"time_s,decided_s,"
            os.close(reading)
        with pytest.raises(OSError):
            output.check()


@isolated
def test_lsl_markers_carry_the_pulses_time():
    pylsl = pytest.importorskip("pylsl", reason="needs the lsl extra")
    name = secrets.token_hex(4)
    with open_outputs([f"lsl:{name}"]) as [output]:
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0])
        inlet.open_stream(60)
        output.send(PULSE | {"actual_ns": time.time_ns() - 100 * 10**9})
        marker, stamp = inlet.pull_sample(60)
    assert marker == ["pulse/bed/250ms"]
    assert pylsl.local_clock() - stamp == pytest.approx(100, abs=10)


class Card:
    """Stands in for sounddevice's OutputStream, with a clock that stands still."""

    samplerate, latency, time, active = 48_000, 0.01, 500.0, True

    def __init__(self, callback, **settings):
        self.callback = callback

    def play(self, first_s, n_blocks=30):
        blocks = np.ones((n_blocks, sound.BLOCK_FRAMES, 1), np.float32)
        for index, block in enumerate(blocks):
            heard_s = self.time + first_s + index * len(block) / self.samplerate
            self.callback(block, len(block), SimpleNamespace(outputBufferDacTime=heard_s), None)
        return np.flatnonzero(blocks.ravel())

    def start(self): ...

    stop = close = start


@pytest.fixture
def speaker(monkeypatch):
    module = SimpleNamespace(OutputStream=Card, PortAudioError=RuntimeError)
    monkeypatch.setitem(sys.modules, "sounddevice", module)
    monkeypatch.setattr(sound, "time", SimpleNamespace(perf_counter=lambda: 7.0, sleep=float))
    with open_outputs(["sound"]) as [output]:
        yield output


def test_a_click_starts_on_its_sample_of_the_cards_clock(speaker):
    assert speaker.notice_s > Card.latency
    speaker.prepare(7.03)
    heard = speaker._stream.play(0.01)
    assert heard[0] == 0.02 * 48_000
    assert heard[-1] - heard[0] == pytest.approx(sound.CLICK_S * 48_000, abs=2)


def test_a_click_is_never_late_but_for_asap(speaker, caplog):
    speaker.prepare(7.03)
    assert not len(speaker._stream.play(0.04))
    speaker.check()
    assert "left out" in caplog.text
    speaker.prepare(7.03)
    speaker.cancel()
    assert not len(speaker._stream.play(0.01))
    speaker.prepare(7.0)
    assert speaker._stream.play(0.01)[0] == 0


def test_a_sound_card_that_stops_is_an_error(speaker):
    speaker._stream.active = False
    with pytest.raises(InputError, match="stopped playing"):
        speaker.check()
