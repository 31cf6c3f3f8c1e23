import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from replay import pacing
from replay.links import LINKS
from replay.source import Chunk, Source

SIGNAL = np.arange(100.0)[:, None]
SOURCE = Source(100, ["i"], 100, lambda: iter(np.split(SIGNAL, [7, 8, 60])), "")


@given(st.integers(0, 99), st.integers(1, 120), st.integers(1, 130))
def test_chunks_hold_each_wanted_sample_once(start, length, size):
    chunks = list(pacing.rechunk(pacing.play(SOURCE, start, start + length), size))
    assert np.array_equal(np.concatenate(chunks), SIGNAL[start : start + length])
    assert {len(chunk) for chunk in chunks[:-1]} <= {size}


def test_a_loop_goes_back_to_the_start_and_counts_on():
    chunks = pacing.pace(pacing.rechunk(pacing.play(SOURCE, 97, loop=True), 2), 100, 0, first=97)
    seen = [(chunk.first, chunk.samples[:, 0].tolist()) for chunk in itertools.islice(chunks, 3)]
    assert seen == [(97, [97, 98]), (99, [99, 97]), (101, [98, 99])]


class SloppyClock:
    """Oversleeps by half a millisecond each time."""

    now = 1.0

    def perf_counter(self):
        return self.now

    def time_ns(self):
        return round(self.now * 1e9)

    def sleep(self, seconds):
        self.now += seconds + 0.0005


def test_oversleeping_and_a_hold_up_never_add_up(monkeypatch):
    monkeypatch.setattr(pacing, "time", clock := SloppyClock())
    monkeypatch.setattr(pacing, "unix_ns", clock.time_ns)
    stamps = []
    for chunk in pacing.pace(itertools.repeat(SIGNAL[:1], 10_000), fs=500, speed=2):
        stamps.append(chunk.t_ns)
        clock.now += 3 * (chunk.first == 100)
    assert abs(clock.now - 11) < 0.001
    assert np.abs(np.diff(stamps) - 1_000_000).max() <= 2


def test_an_imitated_link_sets_the_stamps():
    link = LINKS["strap"].at_rate(260)
    messages = pacing.rechunk([np.zeros((1460, 1))], link.chunk)
    chunks = list(pacing.pace(messages, 260, 100, 0, link.arrivals_s()))
    expected_s = np.array(list(itertools.islice(link.arrivals_s(), 10)))
    assert [chunk.first for chunk in chunks] == list(range(0, 1460, 146))
    errors_ms = np.array([chunk.t_ns for chunk in chunks]) / 1e6 - expected_s * 10
    assert np.median(np.abs(errors_ms - np.median(errors_ms))) < 0.05


def test_a_device_is_cut_short_at_the_very_sample():
    chunks = (Chunk(np.zeros((10, 1)), first, (first + 9) * 10**7) for first in (0, 20, 30))
    assert [(len(s), *rest) for s, *rest in pacing.cut_short(chunks, 100, 0.25)] == [
        (10, 0, 9 * 10**7),
        (5, 20, 24 * 10**7),
    ]
