"""Each suite runs and measures something. Its figures are for `rpeak bench` to judge."""

import json

import pytest

from tests.isolation import isolated, needs_ray
from tests.processes import run_rpeak


def bench(suite, folder, *options):
    result = run_rpeak("bench", suite, "--quick", "--detector", "ica", "--out", folder, *options)
    assert result.returncode == 0 and result.stdout.strip(), result.stderr
    return json.loads((folder / f"{suite}.json").read_text())[suite]


def assert_timed(rows, *names):
    for name in names:
        assert rows[name]["events"] > 0 and 0 < rows[name]["p50_ms"] <= rows[name]["max_ms"]


def test_latency(tmp_path):
    rows = bench("latency", tmp_path)
    assert_timed(rows, "relay", "ica")
    assert rows["ica"]["ratios"]["relay"] == rows["ica"]["p50_ms"] / rows["relay"]["p50_ms"]


def test_capacity(tmp_path):
    _, ica = bench("capacity", tmp_path)["load"]
    assert ica["events"] > 0 and ica["lost"] == 0
    assert (tmp_path / "capacity.png").is_file()


def test_cost(tmp_path):
    plain, labels, forecasts = (row["events"] for row in bench("cost", tmp_path)["rows"])
    assert plain["peak"] and not plain["label"]
    assert labels["label"] and not labels["forecast"] and forecasts["forecast"]


def test_clock(tmp_path):
    strap = bench("clock", tmp_path)["strap"]
    assert 0 < strap["p95_ms"] < strap["raw_ms"] / 5


def test_monitor(tmp_path):
    pytest.importorskip("aiohttp")
    assert_timed(bench("monitor", tmp_path), "no monitor", "open monitor")


@needs_ray
@isolated
def test_fleet(tmp_path):
    assert_timed(bench("fleet", tmp_path), "lone worker", "fleet of two")
