"""`rpeak.Producer` and `rpeak.subscribe` against a real worker."""

import asyncio
import itertools
import re

import numpy as np
import pandas as pd
import pytest

import rpeak
from rpeak.children import WorkerChild
from tests.processes import start_replay
from tests.streamer.peers import MARKS, WAIT_S, Peers, pulses
from tests.windows_loop import run_on_windows_loop

any_loop = pytest.mark.parametrize("run", [asyncio.run, run_on_windows_loop])


def produce(worker, stream, **options):
    return rpeak.Producer(worker.samples, stream=stream, fs=250, timeout=WAIT_S, **options)


def listen(worker, stream, **options):
    return rpeak.subscribe(worker.events, stream, **{"timeout": WAIT_S} | options)


def test_samples_go_in_and_events_come_out(worker):
    with listen(worker, "bed-1", until_end=True) as events:
        with produce(worker, "bed-10") as other:
            other.send(pulses(10, 1))
        with produce(worker, "bed-1", leads=["i", "ii"]) as out:
            out.send([[0, 0], [1, 1]])
            out.send(np.empty((0, 2)))
            out.send(pulses(10, 3, n_leads=2).astype(int), first=100)
        found = [(event.kind, event.stream, event.sample, event.lost) for event in events]
    assert found == [("peak", "bed-1", 1, 0), ("peak", "bed-1", 103, 0)]


def test_a_frame_with_nullable_columns_is_sent(worker):
    frame = pd.DataFrame({"i": [0, None, 1], "ii": [0, 0.5, None]}).convert_dtypes()
    with listen(worker, "frame", until_end=True) as events:
        with produce(worker, "frame", leads=frame.columns) as out:
            out.send(frame)
        assert [event.sample for event in events] == [2]


def test_a_send_past_the_size_limit_is_split(worker):
    with listen(worker, "long", until_end=True) as events:
        with produce(worker, "long") as out:
            out.send(pulses(5_000_000, 0, 4_999_999)[:, 0])
        assert [event.sample for event in events] == [0, 4_999_999]


def test_labels_come_on_request_and_a_replays_speed_is_told(worker):
    with listen(worker, "kinds", labels=True, statuses=True, until_end=True) as events:
        with produce(worker, "kinds", speed=0) as out:
            out.send(pulses(1000, 300, 600))
        events = list(events)
    assert [event.sample for event in events if event.kind == "label"] == [300, 600]
    assert events[-1].speed == 0


def test_statuses_come_on_request(worker):
    with listen(worker, "told", statuses=True, until_end=True, detector=MARKS) as events:
        with produce(worker, "told") as out:
            out.send(pulses(10, 3))
        events = list(events)
    assert [event.sample for event in events if event.kind == "peak"] == [3]
    assert (events[-1].kind, events[-1].state) == ("status", "ended")


@any_loop
def test_the_asyncio_form(worker, run):
    async def main():
        options = {"until_end": True, "timeout": WAIT_S}
        async with rpeak.subscribe_async(worker.events, run.__name__, **options) as events:
            with produce(worker, run.__name__) as out:
                out.send(pulses(10, 3, 8))
            return [event.sample async for event in events]

    assert run(main()) == [3, 8]


@any_loop
def test_the_asyncio_form_waits_out_a_silence(nobody, run):
    async def first_event():
        with rpeak.subscribe_async(nobody, timeout=0.25) as events:
            return await anext(events)

    with pytest.raises(TimeoutError):
        run(first_event())


def test_a_timeout_comes_although_statuses_flow(worker):
    with listen(worker, "flat", timeout=1.2) as events, produce(worker, "flat") as out:
        out.send(pulses(10))
        with pytest.raises(TimeoutError, match="no event"):
            next(events)


def test_a_detector_that_the_worker_lacks_is_an_error(worker):
    with pytest.raises(rpeak.InputError, match="not 'net'"):
        next(listen(worker, None, detector="net"))


def test_a_producer_says_that_it_waits_and_never_queues(nobody, caplog, monkeypatch):
    monkeypatch.setattr("streamer.client.uplink.PATIENCE_S", 0)
    with (
        rpeak.Producer(nobody, stream="a", fs=250, timeout=0.2) as out,
        pytest.raises(TimeoutError),
    ):
        out.send([0.0])
    assert "waiting for a worker" in caplog.text


def test_a_producer_at_the_events_address_is_told(worker):
    with (
        rpeak.Producer(worker.events, stream="a", fs=250, timeout=WAIT_S) as out,
        pytest.raises(rpeak.InputError, match="events address"),
    ):
        out.send([0.0])


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"stream": "a/b"}, "stream name"), ({"fs": 0}, "Hz"), ({"leads": 65}, "65 leads")],
)
def test_a_producer_refuses_what_a_worker_would(nobody, options, cause):
    with pytest.raises(rpeak.InputError, match=cause):
        rpeak.Producer(nobody, **{"stream": "a", "fs": 250} | options)


def test_the_wrong_number_of_leads_is_refused(nobody):
    with (
        rpeak.Producer(nobody, stream="a", fs=250, leads=2) as out,
        pytest.raises(rpeak.InputError, match="2 lead"),
    ):
        out.send(np.zeros((5, 3)))


def test_a_stopped_subscriber_delays_no_one_and_learns_its_loss(worker, caplog):
    count = 120_000
    with (
        listen(worker, "many", until_end=True) as stopped,
        Peers(worker, ["status/many/"]) as peers,
    ):
        with produce(worker, "many") as out:
            out.send(pulses(count, fill=1))
        peers.status("many", "ended")
        received = sum(1 for _ in stopped)
        assert 0 < stopped.lost == count - received
    assert sum(map(int, re.findall(r"(\d+) events lost", caplog.text))) == stopped.lost


def test_replay_and_subscriber_carry_on_after_the_worker_is_killed(tmp_path):
    np.save(tmp_path / "marks.npy", pulses(250, *range(0, 250, 25)))
    with (
        WorkerChild("--detector", MARKS) as first,
        listen(first, "marks") as events,
        start_replay(first, tmp_path / "marks.npy", "--fs", 250, "--units", "mV", "--loop"),
    ):
        before = list(itertools.islice(events, 5))
        first.process.kill()
        first.wait()
        with WorkerChild("--detector", MARKS, "--samples", first.samples, "--events", first.events):
            changed = next(event for event in events if event.worker_changed)
            after = [changed, *itertools.islice(events, 5)]
    assert (changed.run, changed.worker != before[0].worker) == (before[0].run, True)
    assert changed.sample > before[-1].sample
    assert [event.sample - changed.sample for event in after] == list(range(0, 150, 25))
    assert changed.sample % 25 == 0
