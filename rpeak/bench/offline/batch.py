"""Two batch jobs against one, timing the whole `rpeak evaluate` command with its start-up."""

import sys
from typing import Any

from rpeak.api import DEFAULT_DETECTOR
from rpeak.bench.offline.startup import timed
from rpeak.bench.options import BenchOptions
from rpeak.evaluation.records import find_records
from rpeak.output import format_table, progress


def run(options: BenchOptions) -> dict[str, Any]:
    folder = options.database("mitdb")
    records = list(find_records(folder))[: 2 if options.quick else None]
    detector = DEFAULT_DETECTOR if DEFAULT_DETECTOR in options.detectors else options.detectors[0]
    command = [sys.executable, "-m", "rpeak", "evaluate", str(folder), "--detector", detector]
    if not options.quick:
        # The first run after an install compiles the detector, which would flatter two jobs.
        timed([*command, "--records", records[0]])
    command += ["--json", "--records", ",".join(records)]
    runs = {jobs: timed([*command, "--jobs", str(jobs)]) for jobs in progress((1, 2), unit="run")}
    (one_s, serial), (two_s, parallel) = runs[1], runs[2]
    return {
        "detector": detector,
        "records": len(records),
        "one_job_s": one_s,
        "two_jobs_s": two_s,
        "speed_up": one_s / two_s,
        "same_results": serial == parallel,
    }


def render(result: dict[str, Any]) -> str:
    rows = [[1, result["one_job_s"], 1.0], [2, result["two_jobs_s"], result["speed_up"]]]
    return (
        f"Batch: rpeak evaluate with {result['detector']} on {result['records']} MIT-BIH records\n"
        f"{format_table(['jobs', 'seconds', 'speed-up'], rows)}\n"
        f"The results {'are the same' if result['same_results'] else 'DIFFER'}."
    )
