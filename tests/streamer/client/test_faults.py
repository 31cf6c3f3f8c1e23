"""Clients that are never closed, and paths that go silent."""

import contextlib
import itertools
import logging
import subprocess
import sys
import threading
import time

import pytest

import rpeak
from tests.streamer.client.proxy import Proxy
from tests.streamer.peers import FS, WAIT_S, pulses

NEVER_CLOSED = """
import asyncio, gc, os, sys, threading, rpeak
samples, events, nobody = sys.argv[1:]

def clients(name):
    producer = rpeak.Producer(samples, stream=name, fs=250)
    producer.send([0, 1, 0])
    return [producer, rpeak.subscribe(events), rpeak.Producer(nobody, stream=name, fs=250)]

def send_for_ever(producer):
    while True:
        producer.send([0])

clients("dropped")
cycle = clients("cycle")
cycle.append(cycle)
del cycle
gc.collect()
kept = clients("kept")
if hasattr(os, "fork"):
    os.wait() if os.fork() else sys.exit()
sending, listening, waiting = clients("daemons")
for target, client in ((send_for_ever, sending), (list, listening), (send_for_ever, waiting)):
    threading.Thread(target=target, args=(client,), daemon=True).start()
pending = rpeak.subscribe_async(nobody)
loop = asyncio.new_event_loop()
loop.run_until_complete(asyncio.wait([loop.create_task(anext(pending))], timeout=0.05))
kept[0].send([1])
sys.exit(3)
"""


def test_any_ending_of_an_unclosed_client_exits_and_delivers(worker, peers, nobody):
    command = [sys.executable, "-c", NEVER_CLOSED, worker.samples, worker.events, nobody]
    result = subprocess.run(command, capture_output=True, text=True, timeout=WAIT_S)
    assert result.returncode == 3 and "Traceback" not in result.stderr, result.stderr
    expected = {"dropped": [1], "cycle": [1], "kept": [1, 3], "daemons": [1]}
    ended = set()
    while not ended >= set(expected):
        ended.add(peers.until("status/", lambda event: event["state"] == "ended")["stream"])
    for stream, samples in expected.items():
        assert [peak["sample"] for peak in peers.events(f"peak/{stream}/")] == samples


def test_another_thread_can_close_a_client_that_waits(nobody):
    events = rpeak.subscribe_async(nobody)
    producer = rpeak.Producer(nobody, stream="a", fs=FS)
    threading.Timer(0.05, events.close).start()
    assert list(events) == []
    threading.Timer(0.05, producer.close).start()
    with pytest.raises(rpeak.InputError, match="closed"):
        producer.send([0])


def test_both_clients_tell_of_a_silent_path_and_recover_without_losing_samples(
    worker, peers, caplog
):
    up, down = Proxy(worker.samples), Proxy(worker.events)
    stop, complaints = threading.Event(), set()

    class RestoreOnceBothHaveComplained(logging.Handler):
        def emit(self, record):
            complaints.update(each for each in (up, down) if each.endpoint in record.getMessage())
            if len(complaints) == 2 and record.levelno == logging.WARNING:
                up.restore(), down.restore()

    def produce():
        with rpeak.Producer(up.endpoint, stream="far", fs=FS, timeout=WAIT_S) as out:
            while not stop.wait(0.04):
                out.send(pulses(10, 0))

    sender = threading.Thread(target=produce)
    with contextlib.ExitStack() as stack:
        stack.callback(up.close), stack.callback(down.close)
        events = stack.enter_context(rpeak.subscribe(down.endpoint, "far", timeout=WAIT_S))
        logging.getLogger("streamer").addHandler(handler := RestoreOnceBothHaveComplained())
        stack.callback(logging.getLogger("streamer").removeHandler, handler)
        sender.start()
        stack.callback(sender.join), stack.callback(stop.set)
        list(itertools.islice(events, 3))
        up.silence(), down.silence()
        silenced_ns = time.time_ns()
        next(event for event in events if event.sent_ns > silenced_ns + 3e9)
    assert "gone silent" in caplog.text and f"{down.endpoint}: none answers" in caplog.text
    peers.status("far", "ended")
    found = [peak["sample"] for peak in peers.events("peak/far/")]
    assert found == list(range(0, 10 * len(found), 10))
