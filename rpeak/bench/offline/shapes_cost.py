"""The time and memory that grouping and reviewing a long recording take."""

import http.client
import importlib.util
import json
import math
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import butter, sosfiltfilt
from threadpoolctl import threadpool_limits

from replay.readers import open_recording
from rpeak.evaluation.annotations import read_reference
from rpeak.results.groups.export import write_csv
from rpeak.shapes.grouping import Settings, analyse, find_groups
from rpeak.shapes.positions import read_positions
from rpeak.web.site import TOKEN_VARIABLE

_COUNTS_PER_MV = 1000
_NOISE_MV = 0.02
# A process inherits its parent's peak memory, so a small one stands between us and the command.
_PEAK_MEMORY = """
import subprocess, sys
if sys.platform == "win32":
    import psutil
    from rpeak.cli import main
    assert main(sys.argv[4:]) == 0
    print(psutil.Process().memory_info().peak_wset)
else:
    import resource
    subprocess.run(sys.argv[1:], check=True, capture_output=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(peak if sys.platform == "darwin" else peak * 1024)
"""


def measure_cost(record: Path, n_beats: int) -> dict[str, Any]:
    """Repeat a record until it has `n_beats`, then group and review it as a user would."""
    with tempfile.TemporaryDirectory() as folder:
        day = write_repeated(record, n_beats, Path(folder, "day.hea"))
        tenth = write_repeated(record, n_beats // 10, Path(folder, "tenth.hea"))
        with threadpool_limits(1):
            tenth_s = min(_grouping_s(tenth) for _ in range(3))
            grouping_s, filtering_s = _grouping_s(day), _filtering_s(day)
        command = [sys.executable, "-m", "rpeak", "shapes", str(day)]
        command += ["--beats", str(day.with_suffix(".csv")), "--out", f"{folder}/groups.csv"]
        started = time.perf_counter()
        peak_bytes = int(subprocess.check_output([sys.executable, "-c", _PEAK_MEMORY, *command]))
        command_s = time.perf_counter() - started
        return {
            "beats": n_beats,
            "command_s": command_s,
            "peak_mb": round(peak_bytes / 1e6),
            "grouping_s": grouping_s,
            "tenfold_ratio": grouping_s / tenth_s,
            "filtering_ratio": grouping_s / filtering_s,
            "edits_s": _review_s(command) if importlib.util.find_spec("aiohttp") else {},
        }


def write_repeated(record: Path, n_beats: int, header: Path) -> Path:
    """Write a WFDB record and a CSV file of its beats. Gain and noise make each repeat differ."""
    recording, beats = open_recording(record).load(), read_reference(record).beats
    starts = len(recording.signal) * np.arange(math.ceil(n_beats / len(beats)))
    all_beats = np.add.outer(starts, beats).ravel()[:n_beats]
    n_samples = min(all_beats[-1] + round(recording.fs), starts[-1] + len(recording.signal))
    random = np.random.default_rng(0)
    with header.with_suffix(".dat").open("wb") as file:
        for start in starts:
            part = recording.signal[: n_samples - start] * random.uniform(0.8, 1.2, 2)
            noisy = part + _NOISE_MV * random.standard_normal(part.shape)
            (noisy * _COUNTS_PER_MV).astype("<i2").tofile(file)
    lines = [f"{header.stem}.dat 16 {_COUNTS_PER_MV}/mV 16 0 0 0 0 {n}" for n in recording.leads]
    header.write_text("\n".join([f"{header.stem} 2 {recording.fs:g} {n_samples}", *lines, ""]))
    write_csv(header.with_suffix(".csv"), all_beats, np.zeros_like(all_beats))
    return header


def _grouping_s(header: Path) -> float:
    source = open_recording(header)
    beats = read_positions(header, str(header.with_suffix(".csv")), source.n_samples)
    started = time.process_time()
    find_groups(analyse(source.blocks(), source.fs, len(source.leads), beats, Settings()), True)
    return time.process_time() - started


def _filtering_s(header: Path) -> float:
    """The baseline: what any method would spend before it looked at a beat."""
    source = open_recording(header)
    sections = butter(2, (1, 33), "bandpass", fs=source.fs, output="sos")
    started = time.process_time()
    for block in source.blocks():
        sosfiltfilt(sections, block, axis=0, padlen=0)
    return time.process_time() - started


def _review_s(command: list[str]) -> dict[str, float]:
    environment = {key: value for key, value in os.environ.items() if key != TOKEN_VARIABLE}
    with subprocess.Popen(
        [*command, "--review", "--port", "0"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        env=environment,
    ) as server:
        try:
            for line in server.stderr or ():
                if ready := re.search(r"ready at http://([\d.:]+)", line):
                    with closing(http.client.HTTPConnection(ready[1], timeout=60)) as connection:
                        return _edits_s(connection)
            raise RuntimeError("the review page's server ended before it was ready")
        finally:
            server.terminate()


def _edits_s(connection: http.client.HTTPConnection) -> dict[str, float]:
    """Edit the largest group, and fetch all that the page needs to draw the result."""

    def ask(route: str, edit: dict[str, Any] | None = None) -> Any:
        body = json.dumps(edit) if edit else None
        connection.request("POST" if edit else "GET", f"/api/{route}", body)
        response = connection.getresponse()
        if response.status != 200:
            raise RuntimeError(f"the review page refused {route}: {response.read().decode()}")
        return json.load(response)

    state = ask("state")
    edits = _edits(state, ask("beat?group=0&rank=0")["points"][0][0])
    seconds = {}
    for name, edit in edits.items():
        started = time.perf_counter()
        state = ask("edit", {**edit, "group": 0, "lead": 0, "revision": state["revision"]})
        largest = state["groups"][0]["id"]
        ask(f"group?group={largest}")
        ask(f"nearest?group={largest}&picture=timeline&x=0")
        seconds[name] = time.perf_counter() - started
    return seconds


def _edits(state: dict[str, Any], point: list[float]) -> dict[str, dict[str, Any]]:
    angles = np.linspace(0, 2 * np.pi, 100)
    ring = np.column_stack([np.cos(angles), np.sin(angles)]) * np.abs(point) / 10 + point
    peak_mv = max(state["groups"][0]["template"][0])
    stroke = [(time_s, peak_mv) for time_s in np.linspace(-0.2, 0.2, 100)]
    return {
        "merge": {"action": "merge", "groups": [group["id"] for group in state["groups"]]},
        "cut across curves": {"action": "cut_curves", "line": stroke},
        "undo": {"action": "undo"},
        "cut around points": {"action": "cut_points", "line": ring.tolist()},
        "move the cut": {"action": "move_cut", "height": state["cut"] * 1.5},
        "name": {"action": "name", "name": "normal"},
    }
