import threading

import numpy as np
import pytest

from replay import backlog
from replay.source import Chunk, LiveSource


def device(count, is_done, **options):
    def chunks():
        yield from (Chunk(np.array([[index]]), index, index) for index in range(count))
        is_done.set()
        raise OSError("broken")

    return LiveSource(100, ["ECG"], chunks(), "", lambda: None, **options)


@pytest.mark.parametrize("can_wait", [False, True])
def test_a_device_is_read_and_kept_while_nobody_takes_its_samples(monkeypatch, can_wait):
    monkeypatch.setattr(backlog, "LONGEST_BACKLOG_S", 20)
    kept, taken, is_done = [], [], threading.Event()
    chunks = backlog.Backlog(device(5000, is_done, can_wait=can_wait), kept.append)
    assert is_done.wait(0.05 if can_wait else 60) != can_wait
    with pytest.raises(OSError, match="broken"):
        for samples, first, t_ns in chunks:
            assert (first, t_ns) == (samples[0, 0], samples[-1, 0])
            taken += samples[:, 0].tolist()
    assert len(kept) == 5000
    assert taken == list(range(0 if can_wait else 2999, 5000))
