"""A simulated 12-lead ECG with known beats, for tests and the demo.

The heart is one current dipole. Each wave (P, Q, R, S, T) is a Gaussian pulse of that dipole, with
its own direction and its own place in the chest. Dower's lead vectors project it onto the leads.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.errors import InputError

LEADS = ("i", "ii", "iii", "avr", "avl", "avf", "v1", "v2", "v3", "v4", "v5", "v6")

Array = NDArray[np.float64]
Vector = tuple[float, float, float]

# Leads I, II and V1 to V6. The axes point to the patient's left, feet and back.
_LEAD_VECTORS = np.array(
    [
        (0.632, -0.235, 0.059),
        (0.235, 1.066, -0.132),
        (-0.515, 0.157, -0.917),
        (0.044, 0.164, -1.387),
        (0.882, 0.098, -1.277),
        (1.213, 0.127, -0.601),
        (1.125, 0.127, -0.086),
        (0.831, 0.076, 0.230),
    ]
)
# III, aVR, aVL and aVF are sums of I and II, noise and all, as they are in a real recorder.
_LIMB_LEADS = np.array([(1, 0), (0, 1), (-1, 1), (-0.5, -0.5), (1, -0.5), (-0.5, 1)])
_R_MV = (1.25, 0.85, 0.35)
_BREATH_HZ = 0.25
_EDGE_S = 0.25


@dataclass(frozen=True)
class Simulated:
    """A simulated recording and the truth about it."""

    signal: Array
    """`(n, 12)` in mV."""
    fs: float
    leads: list[str]
    beats: NDArray[np.int64]
    """Index of each R peak."""
    symbols: list[str]
    """For each beat: N (normal), A (premature atrial) or V (premature ventricular)."""
    positions: Array
    """Each R peak in samples, with its fraction."""


class _Wave(NamedTuple):
    at_s: float
    width_s: float
    dipole_mv: Vector
    place: Vector
    """Where the dipole sits, from the heart's centre, in heart radii."""


def simulate(
    seconds: float,
    fs: float = 1000,
    *,
    seed: int = 0,
    heart_rate_bpm: float = 70,
    rate_variation: float = 0.04,
    ectopic_fraction: float = 0.04,
    t_height: float = 0.25,
    noise_mv: float = 0.01,
    wander_mv: float = 0.05,
) -> Simulated:
    """Simulate one patient. The seed fixes the heart's axis, the rhythm and the noise.

    `rate_variation` is the relative swing of the beat interval. `ectopic_fraction` is the share of
    premature beats, two in three of them ventricular. `t_height` is the T wave's height over the
    R wave's in lead II. `noise_mv` is the deviation of white noise, and `wander_mv` that of the
    baseline's drift.
    """
    _require("seconds", seconds, 0, 7 * 86_400)
    _require("fs", fs, 1, 100_000)
    _require("heart_rate_bpm", heart_rate_bpm, 20, 320)
    _require("rate_variation", rate_variation, 0, 0.3)
    _require("ectopic_fraction", ectopic_fraction, 0, 0.5)
    body, rhythm, noise = np.random.default_rng(seed).spawn(3)
    rr_s = 60 / heart_rate_bpm
    times_s, symbols = _rhythm(rhythm, seconds, rr_s, rate_variation, ectopic_fraction)
    measured = _noise(noise, round(seconds * fs), fs, noise_mv, wander_mv)
    turn = _heart_axis(body)
    for symbol, waves in _beat_shapes(rr_s, t_height).items():
        _add_beats(measured, fs, times_s[np.array(symbols, dtype=str) == symbol], waves, turn)
    signal = np.hstack([measured[:, :2] @ _LIMB_LEADS.T, measured[:, 2:]])
    beats = np.round(times_s * fs).astype(np.int64)
    return Simulated(signal, float(fs), list(LEADS), beats, symbols, times_s * fs)


def _require(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"{name} is {value!r}; give a value from {low:g} to {high:g}")


def _rhythm(
    random: np.random.Generator, seconds: float, rr_s: float, variation: float, ectopic: float
) -> tuple[Array, list[str]]:
    """Beat times that speed up and slow down with breathing, and each beat's kind."""
    times_s: list[float] = []
    symbols: list[str] = []
    time_s, symbol, pause_s = random.uniform(0.3, 0.6), "N", 0.0
    while time_s < seconds - _EDGE_S:
        times_s.append(time_s)
        symbols.append(symbol)
        swing = 0.7 * _breath(time_s) + 0.3 * random.uniform(-1, 1)
        due_s = rr_s * (1 + variation * swing)
        # A fast heart leaves less room for an early beat.
        early_s = min(random.uniform(0.25, 0.38) * due_s, max(0.0, due_s - 0.35))
        is_ectopic = symbol == "N" and random.random() < ectopic / (1 - ectopic)
        symbol = ("V" if random.random() < 2 / 3 else "A") if is_ectopic else "N"
        time_s += due_s + pause_s - (early_s if is_ectopic else 0)
        # A ventricular beat does not reset the sinus node, so a full pause makes up for it.
        pause_s = early_s if symbol == "V" else 0.0
    return np.array(times_s), symbols


def _breath(time_s: float) -> float:
    return math.sin(2 * math.pi * _BREATH_HZ * time_s)


def _beat_shapes(rr_s: float, t_height: float) -> dict[str, list[_Wave]]:
    """Each kind of beat as waves around its R peak. P and T draw closer as the rate rises."""
    t_scale = math.sqrt(min(rr_s, 1.5))
    p_scale = min(1.0, rr_s / 0.8) ** 0.6
    x, y, z = _R_MV
    t_mv = (t_height * x, t_height * y, t_height * (z - 0.3) - 0.15)
    qrs_and_t = [
        _Wave(-0.026, 0.007, (-0.13, -0.08, -0.18), (-0.3, 0.0, -0.3)),
        _Wave(0.0, 0.0105, _R_MV, (0.5, 0.3, 0.0)),
        _Wave(0.025, 0.0095, (-0.28, -0.18, 0.55), (0.0, -0.4, -0.4)),
        _Wave(0.245 * t_scale, 0.05 * t_scale, _scaled(t_mv, 0.45), (0.3, 0.2, -0.4)),
        _Wave(0.28 * t_scale, 0.035 * t_scale, _scaled(t_mv, 0.62), (0.4, 0.3, -0.1)),
    ]
    sinus_p = _Wave(-0.16 * p_scale, 0.022 * p_scale, (0.09, 0.11, -0.03), (-0.5, -0.6, 0.2))
    ectopic_p = _Wave(-0.13 * p_scale, 0.018 * p_scale, (0.06, -0.09, -0.04), (0.0, -0.3, 0.5))
    ventricular = [
        _Wave(0.0, 0.021, (0.9, 1.3, 1.0), (-0.4, -0.3, -0.5)),
        _Wave(0.045, 0.02, (0.25, -0.3, 0.2), (0.6, 0.2, 0.3)),
        _Wave(0.27 * t_scale, 0.06 * t_scale, (-0.25, -0.38, -0.33), (0.0, 0.0, -0.3)),
    ]
    return {"N": [sinus_p, *qrs_and_t], "A": [ectopic_p, *qrs_and_t], "V": ventricular}


def _scaled(vector: Vector, factor: float) -> Vector:
    return (factor * vector[0], factor * vector[1], factor * vector[2])


def _heart_axis(random: np.random.Generator) -> Array:
    """A patient's own turn of the heart in the frontal plane, and its strength."""
    angle = math.radians(random.uniform(-10, 15))
    cos, sin = math.cos(angle), math.sin(angle)
    return random.uniform(0.85, 1.15) * np.array([(cos, -sin, 0), (sin, cos, 0), (0, 0, 1)])


def _lead_heights(waves: list[_Wave], turn: Array) -> Array:
    """Each wave's height in each measured lead. A dipole looks larger from a nearer electrode."""
    dipoles = np.array([wave.dipole_mv for wave in waves]) @ turn.T
    places = np.array([wave.place for wave in waves])
    towards = _LEAD_VECTORS / np.linalg.norm(_LEAD_VECTORS, axis=1, keepdims=True)
    heart_radii_away = np.array([20, 20, 6, 6, 6, 6, 8, 10])
    distances = np.linalg.norm(towards * heart_radii_away[:, None] - places[:, None], axis=2)
    return dipoles @ _LEAD_VECTORS.T * (heart_radii_away / distances) ** 2


def _add_beats(signal: Array, fs: float, times_s: Array, waves: list[_Wave], turn: Array) -> None:
    at_s = np.array([wave.at_s for wave in waves])
    width_s = np.array([wave.width_s for wave in waves])
    heights = _lead_heights(waves, turn)
    before_s, after_s = (at_s - 5 * width_s).min(), (at_s + 5 * width_s).max()
    for time_s in times_s:
        start = max(0, math.ceil((time_s + before_s) * fs))
        stop = min(len(signal), math.ceil((time_s + after_s) * fs))
        offsets_s = np.arange(start, stop)[:, None] / fs - time_s
        pulses = np.exp(-0.5 * ((offsets_s - at_s) / width_s) ** 2)
        signal[start:stop] += pulses @ heights * (1 + 0.05 * _breath(time_s))


def _noise(
    random: np.random.Generator, n: int, fs: float, noise_mv: float, wander_mv: float
) -> Array:
    """White noise, and a baseline that drifts with breathing and more slowly, in each lead."""
    rates_hz = np.array([_BREATH_HZ, *random.uniform(0.03, 0.2, 2)])
    phases = 2 * np.pi * np.outer(np.arange(n) / fs, rates_hz)
    mix = random.normal(size=(2 * len(rates_hz), len(_LEAD_VECTORS)))
    mix *= wander_mv * math.sqrt(2) / np.linalg.norm(mix, axis=0)
    wander = np.hstack([np.sin(phases), np.cos(phases)]) @ mix
    return wander + noise_mv * random.standard_normal(wander.shape)
