"""The directory with plain workers. The tests of `rpeak fleet` add Ray."""

import contextlib
import threading

from hypothesis import given
from hypothesis import strategies as st

import rpeak
from rpeak.children import FREE_PORT, WorkerChild
from streamer.directory import Address, Directory, choose_worker
from streamer.transport.endpoints import reachable
from tests.streamer.peers import MARKS, WAIT_S, pulses

STREAMS = [f"bed-{number}" for number in range(300)]


@given(st.sets(st.integers(0, 99), min_size=2, max_size=6))
def test_a_workers_loss_moves_only_its_own_fair_share(numbers):
    lost, *others = names = [f"worker-{number}" for number in numbers]
    moved = [s for s in STREAMS if choose_worker(s, names) != choose_worker(s, others)]
    assert moved == [s for s in STREAMS if choose_worker(s, names) == lost]
    assert 0.5 < len(moved) * len(names) / len(STREAMS) < 1.6


def test_a_worker_on_every_interface_is_sought_at_the_directorys_host():
    assert reachable("tcp://0.0.0.0:7", "tcp://ward:5557") == "tcp://ward:7"
    assert reachable("tcp://127.0.0.2:7", "tcp://ward:5557") == "tcp://127.0.0.2:7"


@contextlib.contextmanager
def serving(endpoint, workers):
    directory, done = Directory(endpoint, None, False), threading.Event()

    def serve():
        with contextlib.closing(directory):
            while not done.is_set():
                directory.serve(dict(workers), 0.02)

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield directory.endpoint
    finally:
        done.set()
        thread.join()


def test_clients_follow_a_move_and_outlast_the_directory(worker):
    stream = next(s for s in STREAMS if choose_worker(s, ["old", "new"]) == "new")
    workers = {"old": Address(worker.samples, worker.events)}
    with WorkerChild("--detector", MARKS) as newcomer, contextlib.ExitStack() as clients:
        with serving(FREE_PORT, workers) as address:
            events = clients.enter_context(rpeak.subscribe(address, stream, timeout=WAIT_S))
            out = clients.enter_context(rpeak.Producer(address, stream=stream, fs=250))

            def beat():
                out.send(pulses(100, 50))
                return next(events)

            seen = [beat()]
            workers["new"] = Address(newcomer.samples, newcomer.events)
            while not seen[-1].worker_changed:
                seen.append(beat())
        seen += [beat() for _ in range(300)]
    assert [event.sample for event in seen] == list(range(50, 100 * len(seen), 100))
    assert sum(event.worker_changed for event in seen) == 1
    assert events.lost == 0
