"""Fleets on real Ray, each in a network namespace that has only loopback."""

import os
import re
import signal
import time
from collections import defaultdict
from contextlib import ExitStack

import numpy as np
import psutil
import pytest

import rpeak
from replay.pacing import pace, rechunk
from rpeak.children import FREE_PORT, Child
from streamer.directory import choose_worker
from streamer.transport.keys import create_key_pairs
from tests.isolation import isolated, needs_ray, ray_cluster
from tests.processes import assert_refused, run_rpeak, start_replay

pytestmark = needs_ray

FS, BEAT = 250, 100
NAMES = ["worker-0", "worker-1", "worker-2"]
STREAMS = {choose_worker(f"bed-{n}", NAMES): f"bed-{n}" for n in range(30)}
"""One stream for each worker."""
MARKS = "tests.streamer.plugins:Marks"


class Ward:
    """Live streams, each a process, and what one subscriber has had of them."""

    def __init__(self, stack, directory, folder):
        np.save(folder / "marks.npy", np.tile(np.arange(BEAT) == 50, 500).astype(float))
        self.events = stack.enter_context(rpeak.subscribe(directory, timeout=60))
        self.beats = defaultdict(list)
        for stream in STREAMS.values():
            options = ["--fs", FS, "--units", "mV", "--stream", stream]
            stack.enter_context(start_replay(directory, folder / "marks.npy", *options))

    def hear_from_all(self):
        """Wait for three beats of each stream that happen from now on. Return the wait."""
        since_ns, fresh = time.time_ns(), defaultdict(int)
        while min(fresh[stream] for stream in STREAMS.values()) < 3:
            event = next(self.events)
            self.beats[event.stream].append(event)
            fresh[event.stream] += event.t_ns > since_ns
        return (time.time_ns() - since_ns) / 1e9

    def steps(self, worker):
        return set(np.diff([beat.sample for beat in self.beats[STREAMS[worker]]]).tolist())

    def was_told_of_a_move(self, worker):
        return any(beat.worker_changed for beat in self.beats[STREAMS[worker]])


def latest(fleet, pattern):
    return [found for line in list(fleet.log) if (found := re.search(pattern, line))][-1]


@isolated
def test_streams_outlive_the_directory_a_worker_and_a_node(tmp_path):
    with ray_cluster(niceness=15) as cluster, ExitStack() as stack:
        options = ["--workers", 3, "--directory", FREE_PORT, "--ray", cluster.address]
        fleet = stack.enter_context(Child("fleet", *options, "--detector", MARKS))
        directory = fleet.wait_for(r"ready: directory (\S+)")[1]
        hosts = {name: latest(fleet, rf"{name} is up: samples tcp://([\d.]+)")[1] for name in NAMES}
        remote = [name for name in NAMES if hosts[name] == "127.0.0.3"]
        local = [name for name in NAMES if name not in remote]
        assert remote and local, "the workers are not spread over both nodes"
        ward = Ward(stack, directory, tmp_path)
        ward.hear_from_all()

        directory_pid = int(latest(fleet, r"directory is up: pid (\d+)")[1])
        os.kill(directory_pid, signal.SIGSTOP)
        ward.hear_from_all()
        os.kill(directory_pid, signal.SIGKILL)
        fleet.wait_for(rf"directory is up: pid (?!{directory_pid}$)")
        assert all(ward.steps(name) == {BEAT} for name in NAMES)

        victim = remote[0]
        pid = int(latest(fleet, rf"{victim} is up.* pid (\d+)")[1])
        assert psutil.Process(pid).nice() == psutil.Process().nice()
        os.kill(pid, signal.SIGKILL)
        assert ward.hear_from_all() < 10 + 3 * BEAT / FS
        fleet.wait_for(rf"{victim} is up.* pid (?!{pid}$)")
        ward.hear_from_all()
        assert all(ward.steps(name) == {BEAT} for name in NAMES if name != victim)
        assert ward.was_told_of_a_move(victim)

        cluster.kill_node()
        assert ward.hear_from_all() < 10 + 3 * BEAT / FS
        assert all(
            ward.steps(name) == {BEAT} and not ward.was_told_of_a_move(name) for name in local
        )
        assert all(
            min(ward.steps(name)) == BEAT and ward.was_told_of_a_move(name) for name in remote
        )


@isolated
def test_a_private_fleet_keeps_to_its_keys_and_leaves_nothing_behind(tmp_path):
    create_key_pairs(tmp_path, ["worker", "client", "stranger"])
    client, stranger = (
        rpeak.Keys(tmp_path / f"{name}.key_secret", tmp_path / "worker.key")
        for name in ("client", "stranger")
    )
    keys = ["--key", tmp_path / "worker.key_secret", "--allow", tmp_path / "client.key"]
    with Child(
        "fleet", "--workers", 2, "--directory", FREE_PORT, "--detector", MARKS, *keys
    ) as fleet:
        directory = fleet.wait_for(r"ready: directory (\S+)")[1]
        with (
            rpeak.subscribe(directory, "bed", timeout=60, keys=client) as events,
            rpeak.Producer(directory, stream="bed", fs=FS, keys=client) as producer,
        ):
            for chunk in pace(rechunk([np.eye(FS)[:, 50:51]], 5), FS):
                producer.send(chunk.samples)
            assert next(events).sample == 50
        client_keys = [
            "--key",
            tmp_path / "client.key_secret",
            "--server-key",
            tmp_path / "worker.key",
        ]
        assert "bed" in run_rpeak("status", "--from", directory, *client_keys).stdout
        for endpoint in (directory, latest(fleet, r"is up: .* events (\S+)")[1]):
            with pytest.raises(rpeak.InputError, match="key"):
                next(rpeak.subscribe(endpoint, statuses=True, timeout=20, keys=stranger))
        started = psutil.Process(fleet.process.pid).children(recursive=True)
        assert fleet.stop() == 0
    assert len(started) > 3 and psutil.wait_procs(started, timeout=20)[1] == []


def test_binding_beyond_loopback_needs_keys():
    result = run_rpeak("fleet", "--workers", 1, "--directory", "tcp://0.0.0.0:5557")
    assert_refused(result, "--insecure")
