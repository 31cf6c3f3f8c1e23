"""A worker keeps to its memory budget, says what does not fit, and a good stream loses nothing."""

import itertools
import threading
import time

import numpy as np
import psutil
import pytest
import zmq

from rpeak.children import FREE_PORT, WorkerChild
from streamer.worker.memory.budget import Budget
from tests.processes import assert_refused, run_rpeak
from tests.streamer.peers import HEAVY, MARKS, WAIT_S, Peers, column, pulses
from tests.streamer.plugins import RAISE, SLOW

BUDGET_MB = 600
NAMES = (f"good-{number}" for number in itertools.count())


@pytest.fixture(scope="module")
def worker():
    with WorkerChild("--detector", HEAVY, "--max-memory-mb", BUDGET_MB) as child:
        yield child


@pytest.fixture
def endure(worker):
    """Run `step` beside a good stream until it returns True, and watch the worker's size."""
    process, sizes, name = psutil.Process(worker.process.pid), [], next(NAMES)
    is_over = threading.Event()

    def watch():
        while not is_over.wait(0.005):
            sizes.append(process.memory_info().rss)

    def run(step):
        deadline = time.monotonic() + WAIT_S
        for first in itertools.count(10, 10):
            good.send(name, pulses(10, 3), first)
            if step():
                break
            assert time.monotonic() < deadline
        good.until(f"peak/{name}/", lambda peak: peak["sample"] == first + 3)
        assert column(good.events("peak/"), "sample") == list(range(3, first + 10, 10))
        assert max(sizes) < BUDGET_MB * 1e6

    with Peers(worker, [f"peak/{name}/"]) as good:
        good.send(name, pulses(10, 3))
        good.until("peak/")
        watcher = threading.Thread(target=watch)
        watcher.start()
        yield run
        is_over.set()
        watcher.join()


def has_come(peers, prefix, words):
    while peers.sub.poll(5):
        peers.until("")
    return any(words in event["detail"] for event in peers.events(prefix))


def test_wide_streams_are_refused_until_there_is_room(worker, endure):
    numbers = itertools.count()
    with Peers(worker, ["status/"]) as peers:

        def add_stream():
            peers.send(f"wide-{next(numbers)}", pulses(5, n_leads=64))
            return has_come(peers, "status/wide-", "--max-memory-mb")

        endure(add_stream)
        peers.send("narrow", pulses(5, 1))
        peers.status("narrow", "running")
        for number in range(next(numbers)):
            peers.send(f"wide-{number}", pulses(0, n_leads=64), 5, end=True)
        peers.status("wide-3", "ended")
        peers.send("wide-later", pulses(5, 1, n_leads=64))
        peers.status("wide-later", "running")


def test_a_message_that_never_ends_is_hung_up_on(worker, endure):
    with Peers(worker, []) as peers:
        before = peers.counts()["hang_ups"]
        peers.push.send_multipart([zmq.Frame(bytes(2**22))] * 300, copy=False)
        endure(lambda: peers.counts()["hang_ups"] > before)
        assert "memory" in peers.seen[-1][1]["detail"]


def test_a_subscriber_that_does_not_read_is_hung_up_on(worker, endure):
    # With its detector failed, the stream costs nothing but its waves.
    samples, starts = pulses(60_000, fill=RAISE), itertools.count(0, 60_000)
    with Peers(worker, []) as peers, peers.context.socket(zmq.SUB) as deaf:
        before = peers.counts()["hang_ups"]
        deaf.rcvhwm, deaf.linger = 1, 0
        deaf.connect(worker.events)
        deaf.subscribe("wave/shown/")

        def send_signal():
            for _ in range(40):
                peers.send("shown", samples, next(starts))
            return peers.counts()["hang_ups"] > before

        endure(send_signal)
        assert "0 producers and 1 subscribers" in peers.seen[-1][1]["detail"]


def test_a_flood_of_large_messages_is_refused(worker, endure):
    samples, starts = pulses(4_000_000, fill=SLOW), itertools.count(0, 4_000_000)
    with Peers(worker, ["status/large/"]) as peers:

        def send_large():
            peers.send("large", samples, next(starts))
            return has_come(peers, "status/", "memory budget of 600 MB")

        endure(send_large)


def test_a_stream_is_charged_for_its_own_arrays_only():
    model = np.zeros(10**6, np.uint8)
    budget = Budget(1000, 0, [{"model": model}])
    own = np.zeros(10**5, np.uint8)
    assert 10**5 < budget.size_of([model, model[5:], {"view": own[:1]}]) < 1.1 * 10**5


def test_a_budget_too_small_for_any_stream_is_one_line():
    ports = ("--samples", FREE_PORT, "--events", FREE_PORT)
    result = run_rpeak("worker", "--detector", MARKS, *ports, "--max-memory-mb", 50)
    assert_refused(result, "--max-memory-mb")
