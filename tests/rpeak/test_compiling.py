import gc

import psutil

from detectors import compiled
from rpeak.compiling import sharing_compilation


def test_a_second_process_runs_only_from_a_miss_to_the_end(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 2)
    before, pace = set(psutil.Process().children()), gc.get_threshold()
    with sharing_compilation():
        assert set(psutil.Process().children()) <= before
        compiled.miss_listeners[0]()
        [helper] = set(psutil.Process().children()) - before
        assert "rpeak.compiling" in helper.cmdline() and not compiled.miss_listeners
    assert not helper.is_running() and gc.get_threshold() == pace
