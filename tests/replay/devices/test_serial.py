"""A board on a pseudo-terminal."""

import contextlib
import os
import threading
import time

import numpy as np
import pytest

from replay.devices import lines
from replay.devices.serial_port import advice_on_port, open_port
from streamer.errors import InputError
from tests.replay.devices.taking import opened, take

serial = pytest.importorskip("serial")
tty = pytest.importorskip("tty")


class Board:
    """Prints its lines at a steady rate, under a name that outlasts unplugging."""

    def __init__(self, path):
        self.path, self.address = path, f"serial:{path}"

    def plug_in(self, line, fs=500):
        self._ends, self._stop = os.openpty(), threading.Event()
        tty.setraw(self._ends[1])
        os.set_blocking(self._ends[0], False)
        self.path.symlink_to(os.ttyname(self._ends[1]))
        self._thread = threading.Thread(target=self._print, args=(line, fs))
        self._thread.start()

    def unplug(self):
        self._stop.set()
        self._thread.join()
        self.path.unlink()
        for end in self._ends:
            os.close(end)

    def _print(self, line, fs):
        started, count = time.perf_counter(), 0
        while not self._stop.wait(started + (count + 10) / fs - time.perf_counter()):
            with contextlib.suppress(BlockingIOError):
                os.write(self._ends[0], b"".join(map(line, range(count, count + 10))))
            count += 10


@pytest.fixture
def board(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "HEAD_S", 0.2)
    yield (board := Board(tmp_path / "ttyACM0"))
    board.unplug()


def wave(count):
    return round(512 + 300 * np.sin(count / 7) ** 9)


def test_the_rate_is_measured(board, monkeypatch):
    monkeypatch.setattr(lines, "_MEASURING_S", 2)
    board.plug_in(lambda count: b"%d\r\n" % wave(count), fs=360)
    with opened(board.address, units="mV") as source:
        assert source.fs == pytest.approx(360, rel=0.03) and "measured" in source.description


def test_a_count_shows_lost_lines_and_a_lead_off_is_a_missing_sample(board):
    def line(count):
        value = b"!" if count % 150 == 140 else b"%d" % wave(count)
        return b"" if count % 150 == 149 else b"%d,%s\n" % (count, value)

    board.plug_in(line)
    with opened(board.address, fs=500, units="mV") as source:
        indices, values = take(source, 400)
    offset = 140 - indices[np.isnan(values[:, 0])][0]
    counts = indices + offset
    assert counts.tolist() == [each for each in range(offset, counts[-1] + 1) if each % 150 != 149]
    assert np.array_equal(np.isnan(values[:, 0]), counts % 150 == 140)


def test_an_unplugged_board_is_opened_again_and_the_run_goes_on_after_a_gap(board):
    board.plug_in(lambda count: b"ecg:%d\n" % wave(count))
    with opened(board.address, fs=500, units="mV") as source:
        before, _ = take(source, 100)
        board.unplug()
        threading.Timer(0.4, board.plug_in, [lambda count: b"ecg:-%d\n" % wave(count)]).start()
        after, values = take(source, 400)
    assert source.leads == ["ecg"]
    steps = np.diff([before[-1], *after])
    assert np.flatnonzero(steps > 1).tolist() == [np.argmax(values < 0)] and steps.max() > 150


def test_what_stands_in_the_way_is_named(board, tmp_path):
    board.plug_in(lambda count: bytes([128 + count % 100] * 5), fs=2000)
    with open_port(str(board.path), 9600), pytest.raises(InputError, match="busy; close"):
        open_port(str(board.path), 9600)
    for address, advice in ((board.address, "baud rate"), (f"serial:{tmp_path}/x", "no such port")):
        with pytest.raises(InputError, match=advice), opened(address):
            pass
    assert "permission denied" in advice_on_port(serial.SerialException(13, "could not open"))
    on_windows = "could not open port 'COM3': PermissionError(13, 'Access is denied.', None, 5)"
    assert "busy" in advice_on_port(serial.SerialException(on_windows))
