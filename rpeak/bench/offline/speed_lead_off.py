"""What a lead that is off costs each detector, as a multiple of what an ECG costs it."""

import time
from typing import Any

import numpy as np

from detectors.base import Samples, as_samples
from detectors.registry import create_detector
from replay.simulator import simulate
from rpeak.bench.options import BenchOptions
from rpeak.output import format_table, progress

_STREAMS = ((360, 1), (1000, 12))
_SETTLING_S = 15


def measure(options: BenchOptions) -> list[dict[str, Any]]:
    """Whole signals: the fixed cost of short messages would only bring the ratios nearer 1."""
    seconds, rounds = (4, 1) if options.quick else (60, 2)
    rows = []
    for fs, n_leads in _STREAMS[: 1 if options.quick else None]:
        ecg = as_samples(simulate(_SETTLING_S + seconds, fs).signal[:, -n_leads:], n_leads)
        settling, ecg = ecg[: _SETTLING_S * fs], ecg[_SETTLING_S * fs :]
        signals = _lead_off_signals(ecg.shape, fs)
        for name in progress(options.detectors, unit="detector"):
            ratios = dict.fromkeys(signals, 0.0)
            # The lead comes off after an ECG, or was never on. The worse of the two counts.
            for before in (settling, settling[:0]):
                ecg_s = _cost_s(name, fs, before, ecg, rounds + 1)
                for kind, signal in signals.items():
                    ratio = _cost_s(name, fs, before, signal, rounds) / ecg_s
                    ratios[kind] = max(ratios[kind], ratio)
            rows.append({"name": name, "fs": fs, "leads": n_leads, "ratio_to_ecg": ratios})
    return rows


def render(rows: list[dict[str, Any]]) -> str:
    table = format_table(
        ["detector", "leads", "Hz", *rows[0]["ratio_to_ecg"]],
        [[row["name"], row["leads"], row["fs"], *row["ratio_to_ecg"].values()] for row in rows],
    )
    return f"With the lead off: time as a multiple of an ECG's\n{table}"


def _lead_off_signals(shape: tuple[int, ...], fs: int) -> dict[str, Samples]:
    noise = np.random.default_rng(0).standard_normal(shape)
    phases = 2 * np.pi * 50.05 * np.arange(shape[0])[:, None] / fs + np.arange(shape[1])
    signals = {
        "flat": np.zeros(shape),
        "rail": np.full(shape, 5.0),
        "NaN": np.full(shape, np.nan),
        "noise": 0.02 * noise,
        "loud noise": 2 * noise,
        "hum": 2 * np.sin(phases) + 0.005 * noise,
    }
    return {kind: as_samples(signal, shape[1]) for kind, signal in signals.items()}


def _cost_s(name: str, fs: int, before: Samples, signal: Samples, rounds: int) -> float:
    times_s = []
    for _ in range(rounds):
        detector = create_detector(name, fs, signal.shape[1])
        detector.process(before)
        start = time.perf_counter()
        detector.process(signal)
        times_s.append(time.perf_counter() - start)
    return min(times_s)
