"""The monitor in Chromium, against a real worker and replay."""

import csv
import re
import signal
from contextlib import ExitStack

import numpy as np
import pytest

import rpeak
from replay.simulator import simulate
from rpeak.children import Child, WorkerChild
from tests.browser import serving, visit
from tests.processes import start_replay
from tests.rpeak.web.monitor.plug_ins import MARKUP

expect = pytest.importorskip("playwright.sync_api").expect

PROMPT, BROKEN = (f"tests.rpeak.web.monitor.plug_ins:{name}" for name in ("Prompt", "Broken"))
PICTURE = "document.querySelector('#chart').toDataURL()"


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    """Replay's arguments for exactly 75 beats a minute."""
    path = tmp_path_factory.mktemp("monitor") / "bed.npy"
    ecg = simulate(150, 250, heart_rate_bpm=75, rate_variation=0, ectopic_fraction=0)
    np.save(path, ecg.signal[:, :2])
    return path, "--fs", 250


@pytest.fixture
def start():
    with ExitStack() as stack:
        yield stack.enter_context


def test_from_no_stream_to_beats_and_on_to_a_stall(browser, steady, start):
    worker = start(WorkerChild("--detector", "ica,net", "--set", "ica.calibration_s=4"))
    page = start(visit(browser, start(serving("monitor", "--from", worker.events)).url))
    expect(page.locator("#start-simulated")).to_contain_text(f"--to {worker.samples}")
    replay = start(start_replay(worker, *steady))
    start(
        Child(
            "trigger",
            "--stream",
            "bed",
            "--from",
            worker.events,
            "--at=250ms",
            "--tolerance-ms",
            100,
        )
    )
    card = page.locator("[data-stream=bed]")
    expect(card).to_contain_text(re.compile(r"Calibrating \d+%"))
    card.focus()
    page.keyboard.press("Enter")
    expect(page.locator("#stream-state")).to_have_text("Running")
    expect(page.locator("#heart-rate")).to_have_text("75")
    expect(page.locator("#detectors tbody tr")).to_have_text(
        [re.compile(rf"{name}\d+ ms") for name in ("ica", "net")]
    )

    page.wait_for_function(f"(before) => {PICTURE} !== before", arg=page.evaluate(PICTURE))
    page.keyboard.press("Space")
    expect(page.locator("#overlay")).to_contain_text("Paused")
    page.keyboard.press("Space")
    expect(page.locator("#overlay")).to_be_hidden()

    expect(page.locator("#stream-quality")).to_have_text("Good signal")
    expect(page.locator("#triggers .pulses")).to_have_text(re.compile("^[1-9]"))
    with page.expect_download() as download:
        page.click("#download")
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    for name in ("ica", "net"):
        intervals = np.diff([int(row["sample"]) for row in rows if row["detector"] == name])
        assert len(intervals) >= 3 and np.abs(intervals - 200).max() <= 2
    assert ("N", "good") in {(row["label"], row["quality"]) for row in rows}

    replay.process.send_signal(signal.SIGSTOP)
    expect(page.locator("#stream-state")).to_have_text("Stalled")
    expect(page.locator("#heart-rate")).not_to_have_text(re.compile(r"\d"))
    replay.process.send_signal(signal.SIGCONT)
    page.keyboard.press("Escape")
    expect(card).to_contain_text("Running")


def test_it_recovers_when_the_worker_or_the_monitor_restarts(browser, steady, start):
    worker = start(WorkerChild("--detector", PROMPT))
    start(start_replay(worker, *steady))
    with serving("monitor", "--from", worker.events) as monitor:
        page = start(visit(browser, f"{monitor.url}#bed"))
        state = page.locator("#stream-state")
        expect(state).to_have_text("Running")
        worker.process.kill()
        expect(page.locator("#outage")).to_contain_text("The worker at")
        expect(state).to_have_text("No contact")
        ports = ["--samples", worker.samples, "--events", worker.events]
        start(WorkerChild("--detector", PROMPT, *ports))
        expect(state).to_have_text("Running")
    expect(page.locator("#outage")).to_contain_text("The monitor does not answer")
    expect(state).to_have_text("No contact")
    start(serving("monitor", "--from", worker.events, port=monitor.port))
    expect(page.locator("#heart-rate")).to_have_text("75")
    expect(page.locator("#outage")).to_be_hidden()


def test_a_hundred_streams_fit_a_phone_and_their_details_stay_text(browser, start):
    worker = start(WorkerChild("--detector", BROKEN))
    url = start(serving("monitor", "--from", worker.events)).url
    page = start(visit(browser, url, viewport={"width": 375, "height": 700}))
    for number in range(100):
        producer = start(
            rpeak.Producer(worker.samples, stream=f"bed-{number}", fs=250, leads=[MARKUP])
        )
        producer.send(np.zeros(250))
    cards = page.locator("#cards .card:visible")
    expect(cards).to_have_count(100)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    page.fill("#filter", "bed-42")
    expect(cards).to_have_count(1)
    expect(cards).to_contain_text(MARKUP)
    cards.click()
    expect(page.locator("#leads")).to_have_text(MARKUP)
    assert page.locator("main img").count() == 0
