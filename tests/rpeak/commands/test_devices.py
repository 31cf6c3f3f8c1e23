"""`rpeak devices`, with every search simulated."""

import json
import shlex
import sys
from argparse import Namespace
from types import SimpleNamespace

import pytest

from rpeak.commands import devices
from tests.replay.devices.radio import Strap, switch_on

pytest.importorskip("bleak")
list_ports = pytest.importorskip("serial.tools.list_ports")
from serial.tools.list_ports_common import ListPortInfo  # noqa: E402

ODD_NAME = "belt $(date) 'x'"


@pytest.fixture(autouse=True)
def simulated(monkeypatch):
    def stream(name, channel_format):
        facts = {"name": name, "type": "ECG", "channel_count": 1, "nominal_srate": 130}
        facts |= {"hostname": "rig", "channel_format": channel_format}
        return SimpleNamespace(**{key: lambda fact=fact: fact for key, fact in facts.items()})

    streams = [stream(ODD_NAME, 1), stream("markers", 3)]
    pylsl = SimpleNamespace(resolve_streams=lambda _: streams, cf_string=3)
    monkeypatch.setitem(sys.modules, "pylsl", pylsl)
    dongle = ListPortInfo("COM3", skip_link_detection=True)
    dongle.vid, dongle.pid = 0x0403, 0x6015
    monkeypatch.setattr(list_ports, "comports", lambda: [dongle])
    switch_on(monkeypatch, [Strap("Polar H10 8C4CAD2D"), Strap("Kettle")])


def listed(capsys, *kinds, as_json=False):
    devices.run(Namespace(kinds=kinds, seconds=1, json=as_json))
    return capsys.readouterr().out.splitlines()


def test_each_device_comes_with_the_command_that_opens_it(capsys):
    lines = listed(capsys, "lsl", "serial", "polar", as_json=True)
    assert [shlex.split(json.loads(line)["command"])[2:] for line in lines] == [
        [f"lsl:{ODD_NAME}"],
        ["serial:COM3"],
        ["brainflow:cyton", "--serial-port", "COM3"],
        ["polar:8C4CAD2D"],
    ]


def test_a_kind_that_cannot_be_searched_says_why_and_hides_no_other(capsys, monkeypatch):
    switch_on(monkeypatch, OSError("no adapter"))
    monkeypatch.setitem(sys.modules, "brainflow.board_shim", None)
    *found, brainflow, polar = listed(capsys)
    assert len(found) == 3 and "'brainflow' extra" in brainflow and "no adapter" in polar
