import os
import signal

import pytest

from rpeak.children import Child

AS_ON_WINDOWS = """
import os, signal, sys
del signal.pthread_kill
sys.modules["resource"] = None
os.kill = lambda *_: os._exit(9)
"""
TIDY = """
import signal, sys, time
from streamer.transport.sockets import client_context
signal.signal(signal.SIGTERM, signal.default_int_handler)
client_context().term()
try:
    print("ready \\u2665", repr(sys.stdin.read()), file=sys.stderr)
    while True:
        time.sleep(0.01)
except KeyboardInterrupt:
    print("tidied up")
"""


@pytest.mark.parametrize("start_up", ["", AS_ON_WINDOWS], ids=["here", "windows"])
def test_a_child_leaves_standard_input_alone_and_stops_in_good_order(
    tmp_path, monkeypatch, start_up
):
    (tmp_path / "sitecustomize.py").write_text(start_up)
    (tmp_path / "tidy.py").write_text(TIDY)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    # A shell's background job inherits an ignored Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with Child(module="tidy") as child:
        signal.signal(signal.SIGINT, before)
        child.wait_for("ready \u2665 ''", 60)
        assert child.stop() == 0
        assert child.stdout.read() == "tidied up\n"
