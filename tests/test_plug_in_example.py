import shutil
import subprocess
import sys

import rpeak
from examples.plugin.rpeak_spike import SpikeDetector
from replay.simulator import simulate
from rpeak.children import WorkerChild


def test_once_installed_it_runs_in_the_worker_with_its_settings(tmp_path, monkeypatch):
    # A copy, since building writes beside the source.
    source = shutil.copytree("examples/plugin", tmp_path / "source")
    offline = [
        "--no-index",
        "--no-build-isolation",
        "--no-cache-dir",
        "--disable-pip-version-check",
    ]
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", tmp_path / "site"]
    installed = subprocess.run([*install, source], capture_output=True, text=True)
    assert installed.returncode == 0, installed.stderr
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))

    signal = simulate(20, 250).signal
    with (
        WorkerChild("--detector", "spike", "--set", "threshold=0.9") as worker,
        rpeak.subscribe(worker.events, "bed", statuses=True, until_end=True, timeout=60) as events,
    ):
        with rpeak.Producer(worker.samples, stream="bed", fs=250, leads=12) as producer:
            producer.send(signal[:10])
            assert next(events).kind == "status"
            producer.send(signal[10:])
        received = [(event.detector, event.sample) for event in events if event.kind == "peak"]

    def offline_peaks(**settings):
        detector = SpikeDetector(250, 12, **settings)
        return [("spike", peak.sample) for peak in detector.process(signal) + detector.flush()]

    assert received
    assert received == offline_peaks(threshold=0.9) != offline_peaks()
