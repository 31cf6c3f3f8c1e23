import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamer.worker.streams.waves import thin
from tests.streamer.peers import MARKS, Peers, pulses


@given(st.integers(0, 2**32), st.integers(2, 8))
def test_thinning_keeps_each_leads_extremes_in_order(seed, step):
    samples = np.random.default_rng(seed).normal(size=(20 * step, 3)).astype(np.float32)
    rows = thin(samples, step)
    assert rows.shape == (20, 3)
    for lead in range(3):
        places = [samples[:, lead].tolist().index(value) for value in rows[:, lead]]
        assert places == sorted(places)
        assert {samples[:, lead].argmax(), samples[:, lead].argmin()} <= set(places)


def test_waves_and_traces_flow_only_on_request(worker):
    with Peers(worker, [""]) as peers:
        peers.send("shown", pulses(400, 399, n_leads=2), fs=1000)
        peers.until("peak/shown/")
        peers.subscribe("wave/shown/", "trace/shown/")
        assert not peers.events("wave/") + peers.events("trace/")

        for first in range(400, 800, 20):
            peers.send("shown", pulses(20, 7, n_leads=2), first, fs=1000)
        peers.finish("shown", 800, 2, fs=1000)
        waves, traces = peers.events("wave/shown/"), peers.events(f"trace/shown/{MARKS}/")
    assert (waves[0]["first"], waves[0]["step"], waves[0]["n_leads"]) == (400, 4, 2)
    rows = np.frombuffer(b"".join(wave["data"] for wave in waves), "<f4").reshape(-1, 2)
    assert (rows.shape, rows.sum()) == ((100, 2), 40)
    assert traces[0]["names"] == ["doubled"]
    assert np.frombuffer(traces[0]["data"], "<f4").max() == 2
