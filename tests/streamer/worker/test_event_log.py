import json
from pathlib import Path

import psutil
import pytest

import rpeak
from rpeak.children import FREE_PORT, WorkerChild
from streamer.worker.event_log import EventLog
from tests.processes import assert_refused, run_rpeak
from tests.streamer.peers import MARKS, Peers, pulses

VERSION_1 = b'{"log":1,"kind":"peak","v":1,"stream":"a","sample":5,"rr_ms":null}\n'


def logged_samples(path):
    return [event.sample for event in rpeak.read_events(path) if event.kind == "peak"]


def test_the_log_holds_what_was_published(tmp_path):
    path = tmp_path / "events.jsonl"
    with WorkerChild("--detector", MARKS, "--record", path) as worker, Peers(worker) as peers:
        peers.send("a", pulses(100, 10, 60))
        published = peers.finish("a", 100)
    events = [vars(event) for event in rpeak.read_events(path)]
    assert [e for e in events if e["kind"] == "peak"] == [{"kind": "peak"} | e for e in published]
    assert events[-1]["state"] == "ended"


@pytest.mark.parametrize("cut", range(1, len(VERSION_1), 11))
def test_a_log_cut_anywhere_opens_and_takes_more(tmp_path, cut):
    path = tmp_path / "events.jsonl"
    path.write_bytes(VERSION_1 + VERSION_1[:-cut])
    whole = [5, 5] if cut == 1 else [5]
    assert logged_samples(path) == whole
    log = EventLog(path)
    log.append("peak/a/ica/", {"sample": 9})
    log.close()
    assert [json.loads(line)["sample"] for line in path.read_text().splitlines()] == [*whole, 9]


def test_a_newer_log_is_refused(tmp_path):
    (tmp_path / "new").write_bytes(VERSION_1.replace(b'"log":1', b'"log":2'))
    with pytest.raises(rpeak.InputError, match="version 2"):
        logged_samples(tmp_path / "new")


def test_another_kind_of_file_is_left_alone(tmp_path):
    path = tmp_path / "ecg.csv"
    path.write_text("1,2\n3,")
    ports = ("--samples", FREE_PORT, "--events", FREE_PORT)
    result = run_rpeak("worker", "--detector", MARKS, *ports, "--record", path)
    assert_refused(result, "not an rpeak event log")
    assert path.read_text() == "1,2\n3,"


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_is_reported_and_detection_goes_on():
    options = ("--detector", MARKS, "--record", "/dev/full")
    with WorkerChild(*options) as worker, Peers(worker) as peers:
        peers.send("a", pulses(10, 1))
        worker.wait_for("No space left")
        peers.until("status/a/", lambda status: "not being recorded" in status["detail"])
        peers.send("a", pulses(10, 1), 10)
        assert len(peers.finish("a", 20)) == 2


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs Linux's prlimit")
def test_nothing_is_lost_when_space_comes_back(tmp_path):
    path = tmp_path / "events.jsonl"
    with WorkerChild("--detector", MARKS, "--record", path) as worker, Peers(worker) as peers:
        process = psutil.Process(worker.process.pid)
        usual = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (1000, usual[1]))
        peers.send("a", pulses(20, fill=1))
        worker.wait_for("cannot record")
        process.rlimit(psutil.RLIMIT_FSIZE, usual)
        worker.wait_for("again; 0 events lost")
    assert logged_samples(path) == list(range(20))
