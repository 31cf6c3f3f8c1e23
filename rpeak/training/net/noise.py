"""Noise to train against: wander, muscle noise and electrode motion, recorded and simulated."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import signal as dsp

from rpeak.training.net.corpus import FS, to_common_rate
from rpeak.training.net.waves import Wave, add_bumps, either_sign, log_uniform, replayed
from rpeak.training.records import read_signal

log = logging.getLogger(__name__)

CLIP_S = 40
_N = int(CLIP_S * FS)


@dataclass(frozen=True)
class NoiseBank:
    """Clips, `(clips, 2, n)` at `FS`. A clip's two channels are disturbed at the same moments.

    Each has unit power as the noise stress test measures it: about each second's own mean.
    """

    motion: Wave
    muscle: Wave
    wander: Wave

    def doubled(self) -> "NoiseBank":
        """Clips of twice the length: each one forwards, then backwards."""
        kinds = (self.motion, self.muscle, self.wander)
        return NoiseBank(*(np.concatenate([clips, clips[..., ::-1]], axis=2) for clips in kinds))


def make_bank(
    rng: Generator, n_clips: int, wander: Wave | None, muscle: Wave | None, motion: Wave | None
) -> NoiseBank:
    """Build clips from recorded noise, `(channels, n)` at `FS`, or from stand-ins without it."""
    wander = _coloured(rng, 0.05, 0.7, 2, 20 * _N) if wander is None else wander
    muscle = _coloured(rng, 4, 80, 1, 20 * _N) if muscle is None else muscle
    motion = _coloured(rng, 0.5, 6, 2, 20 * _N) if motion is None else motion
    few = range(n_clips // 4 + 1)
    return NoiseBank(
        motion=np.array([_motion(rng, wander, muscle, motion) for _ in range(n_clips)]),
        muscle=np.array([_unit(_muscle(rng, muscle)) for _ in few]),
        wander=np.array([_unit(_excerpt(rng, wander, log_uniform(rng, 0.7, 1.5))) for _ in few]),
    )


def recorded_noise(folder: Path, name: str) -> Wave | None:
    """`bw` or `ma` of the noise stress test, `(channels, n)` at `FS`."""
    header = folder / "noise" / f"{name}.hea"
    if not header.is_file():
        log.info("no %s, so that kind of noise is simulated", header)
        return None
    signal, fs, _ = read_signal(header)
    return to_common_rate(signal, fs)


def power_for(qrs_size: float, snr_db: float) -> float:
    """The factor on a clip that gives this signal-to-noise ratio, as the stress test defines it."""
    return float(qrs_size / 8**0.5 * 10 ** (-snr_db / 20))


def _motion(rng: Generator, wander: Wave, muscle: Wave, recorded: Wave) -> Wave:
    """A blend of the ways in which a moving electrode shows."""
    makers = (
        lambda: _excerpt(rng, wander, log_uniform(rng, 2, 14)),
        lambda: _excerpt(rng, muscle, log_uniform(rng, 0.12, 0.6)),
        lambda: _excerpt(rng, recorded, log_uniform(rng, 0.7, 2.2)),
        lambda: _excerpt(rng, recorded, log_uniform(rng, 0.7, 2.2)),
        lambda: _rumble(rng),
        lambda: _jolts(rng),
        lambda: _jolts(rng),
        lambda: _knocks(rng),
    )
    chosen = rng.choice(len(makers), rng.integers(1, 4), replace=False)
    blend = sum(log_uniform(rng, 0.3, 1) * _unit(makers[index]()) for index in chosen)
    hiss = log_uniform(rng, 0.01, 0.25) * _unit(_excerpt(rng, muscle, 1.0))
    drift = log_uniform(rng, 0.05, 0.7) * _unit(_excerpt(rng, wander, 1.0))
    return _unit(blend + hiss + drift)


def _muscle(rng: Generator, recorded: Wave) -> Wave:
    if rng.random() < 0.7:
        return _excerpt(rng, recorded, log_uniform(rng, 0.7, 1.4))
    return _coloured(rng, log_uniform(rng, 2, 25), log_uniform(rng, 30, 110), 2) * _swell(rng)


def _rumble(rng: Generator) -> Wave:
    low_hz = log_uniform(rng, 0.5, 5)
    high_hz = min(low_hz * log_uniform(rng, 1.5, 10), 18)
    return _coloured(rng, low_hz, high_hz, int(rng.integers(1, 4))) * _swell(rng)


def _jolts(rng: Generator) -> Wave:
    """Steps of the electrode's potential, each with an exponential recovery."""
    out = np.zeros((2, _N), np.float32)
    for _ in range(3):
        times_s, rise_s = _event_times(rng), log_uniform(rng, 0.006, 0.05)
        slopes = np.zeros_like(out)
        for time_s, heights in zip(times_s[:, None], _heights(rng, len(times_s)), strict=True):
            for channel, height in zip(slopes, heights, strict=True):
                width_s = rise_s * log_uniform(rng, 0.6, 1.7)
                add_bumps(channel, FS, time_s + rng.normal(0, 0.01), height, width_s, width_s)
        kept = np.exp(-1 / (FS * log_uniform(rng, 0.04, 0.8)))
        out += log_uniform(rng, 0.3, 1) * _unit(dsp.lfilter([1], [1, -kept], slopes))
    return out


def _knocks(rng: Generator) -> Wave:
    """Brief swings of one to three phases, some much like a QRS complex."""
    out = np.zeros((2, _N), np.float32)
    times_s, usual_s = _event_times(rng), log_uniform(rng, 0.014, 0.06)
    for time_s, heights in zip(times_s[:, None], _heights(rng, len(times_s)), strict=True):
        for channel, height in zip(out, heights, strict=True):
            at_s = time_s + rng.normal(0, 0.015)
            for _ in range(rng.integers(1, 4)):
                rise_s, fall_s = usual_s * rng.lognormal(0, 0.45, 2)
                add_bumps(channel, FS, at_s, height, rise_s, fall_s)
                at_s, height = at_s + 2.5 * fall_s, -height * rng.uniform(0.2, 1.1)
    return out


def _event_times(rng: Generator) -> NDArray[np.float64]:
    """At random, in clusters, or loosely in step with a movement."""
    rate_hz, regularity = log_uniform(rng, 0.3, 3), log_uniform(rng, 0.5, 4)
    gaps_s = rng.gamma(regularity, 1 / (rate_hz * regularity), int(2 * CLIP_S * rate_hz))
    times_s = np.cumsum(gaps_s)
    return times_s[times_s < CLIP_S]


def _heights(rng: Generator, count: int) -> NDArray[np.float64]:
    shared = rng.normal(size=(count, 1)) * [1, either_sign(rng)]
    return shared + rng.uniform(0.2, 1.5) * rng.normal(size=(count, 2))


def _swell(rng: Generator) -> Wave:
    """A slowly varying loudness."""
    knots = rng.normal(0, rng.uniform(0.1, 1), _N // 20).astype(np.float32)
    return np.exp(replayed(knots, 1.0, log_uniform(rng, 0.5, 5) / FS, _N))


def _coloured(rng: Generator, low_hz: float, high_hz: float, order: int, n: int = _N) -> Wave:
    sections = dsp.butter(order, [low_hz, high_hz], "band", fs=FS, output="sos")
    return dsp.sosfilt(sections, rng.normal(size=(2, n))).astype(np.float32)


def _excerpt(rng: Generator, recorded: Wave, speed: float) -> Wave:
    """A piece played at another speed, forwards or backwards."""
    speed = min(speed, recorded.shape[1] / _N)
    start = rng.uniform(0, max(recorded.shape[1] - speed * _N, 0))
    channels: Sequence[Wave] = (recorded[0], recorded[-1])
    piece = np.array([replayed(channel, start, speed, _N) for channel in channels])
    return piece[:: int(either_sign(rng)), :: 1 if rng.random() < 0.7 else -1]


def _unit(clip: NDArray[np.floating]) -> Wave:
    variances = clip.reshape(2, CLIP_S, -1).var(axis=2)
    size = np.sqrt(variances).mean(axis=1, keepdims=True) + 1e-12
    return ((clip - clip.mean(axis=1, keepdims=True)) / size).astype(np.float32)
