import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from replay import pacing
from replay.source import Source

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
