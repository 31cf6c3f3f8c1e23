"""Real outlets and inlets, in a network namespace that has only loopback."""

import sys

import numpy as np
import pytest

import rpeak
from replay.devices.lsl import import_pylsl, unix_minus_lsl_s
from replay.simulator import simulate
from rpeak.children import Child, WorkerChild
from tests.isolation import isolated
from tests.processes import start_replay

FS = 250
LOOPBACK_ONLY = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
"""


def confined_pylsl(tmp_path, monkeypatch):
    (tmp_path / "lsl_api.cfg").write_text(LOOPBACK_ONLY)
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "lsl_api.cfg"))
    return pytest.importorskip("pylsl")


def play(pylsl, signal, started):
    """An outlet that has sent two channels, stamped from `started`. The ECG is the second."""
    info = pylsl.StreamInfo("Chest belt", "Physio", 2, FS, "float32", "")
    info.set_channel_labels(["Resp", "ECG"])
    info.set_channel_units(["", "microvolts"])
    outlet = pylsl.StreamOutlet(info)
    assert outlet.wait_for_consumers(60)
    for index, value in enumerate(signal):
        outlet.push_sample([0, 1000 * value], started + index / FS)
    return outlet


@isolated
def test_a_device_restarts_and_its_beats_come_back_as_stamped_markers(tmp_path, monkeypatch):
    pylsl = confined_pylsl(tmp_path, monkeypatch)
    ecg = simulate(20, FS, seed=1, ectopic_fraction=0)
    signal, started = ecg.signal[:, 1], pylsl.local_clock() - 30
    stop, resume = ecg.beats[7] + 100, ecg.beats[12] - 80
    expected = np.array([*ecg.beats[:8], *ecg.beats[12:-1]])
    with (
        WorkerChild("--detector", "net") as worker,
        Child("subscribe", "--from", worker.events, "--lsl") as subscriber,
        rpeak.subscribe(worker.events, "Chest-belt", timeout=60) as events,
        start_replay(worker, "lsl:Chest belt") as replay,
    ):
        subscriber.wait_for("subscribed")
        markers = pylsl.StreamInlet(pylsl.resolve_byprop("name", "rpeak", timeout=60)[0])
        markers.open_stream(60)
        replay.wait_for("waiting for the LSL stream")
        outlet = play(pylsl, signal[:stop], started)
        beats = [next(events) for _ in range(8)]
        del outlet
        replay.wait_for("lost the LSL stream")
        outlet = play(pylsl, signal[resume:], started + resume / FS)
        beats += [next(events) for _ in expected[8:]]
        labels, stamps = zip(*(markers.pull_sample(60) for _ in expected), strict=True)
        assert outlet.have_consumers()
    np.testing.assert_allclose([beat.sample for beat in beats], expected, atol=2)
    assert beats[8].rr_ms is None and len({beat.run for beat in beats}) == 1
    unix_s = np.array([beat.t_ns / 1e9 for beat in beats])
    np.testing.assert_allclose(
        unix_s - unix_minus_lsl_s(pylsl), started + expected / FS, atol=0.015
    )
    np.testing.assert_allclose(stamps, started + expected / FS, atol=0.015)
    assert labels[0] == ["R/Chest-belt/net"]


def test_a_pylsl_without_its_library_gets_one_clear_line(tmp_path, monkeypatch):
    (tmp_path / "pylsl.py").write_text(
        "raise RuntimeError('LSL binary library file was not found')"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pylsl", raising=False)
    with pytest.raises(rpeak.InputError, match="liblsl; run pip install --upgrade pylsl"):
        import_pylsl()
