"""What a laboratory adds to an ECG: a magnet, a scanner's gradients, stimulation, an EEG.

Each function changes an example in place, and draws its parameters far wider than any one device.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from rpeak.training.net.example import Example
from rpeak.training.net.waves import Wave, add_bumps, either_sign, gate, log_uniform, replayed


def magnet(rng: Generator, example: Example) -> None:
    """Blood that flows through the field adds waves behind each QRS, up to thrice its height."""
    beats_s = example.beats_s
    if len(beats_s) < 3:
        return
    pace = min(float(np.median(np.diff(beats_s))), 1.2) ** 0.5
    strength = log_uniform(rng, 0.4, 3)
    onset_s, gap_s = rng.uniform(0.06, 0.2), rng.uniform(0.05, 0.13)
    # The flow of a beat that comes early is weak.
    filling = np.clip(np.diff(beats_s, prepend=-np.inf) / pace**2, 0.3, 1)
    flows = filling * rng.lognormal(0, rng.uniform(0.02, 0.2), len(beats_s))
    for lead in example.signal:
        delay_s, sign = onset_s * rng.uniform(0.85, 1.3), either_sign(rng)
        largest = rng.choice(3, p=[0.5, 0.35, 0.15])
        for wave in range(rng.integers(2, 8)):
            height = sign * strength * rng.uniform(0.4, 1) * 0.6 ** abs(wave - largest)
            rise_s = min(log_uniform(rng, 0.016, 0.06), 0.42 * delay_s)
            fall_s = rise_s * log_uniform(rng, 0.8, 2)
            times_s = beats_s + delay_s + rng.normal(0, rng.uniform(0, 0.04) * delay_s, len(flows))
            for time_s, flow in zip(times_s[:, None], flows, strict=True):
                add_bumps(lead, example.fs, time_s, height * flow, rise_s, fall_s)
            delay_s += gap_s * pace * rng.uniform(0.7, 1.5)
            sign *= -1 if rng.random() < 0.75 else 1
        lead += strength * rng.uniform(0, 0.07) * _smooth_noise(rng, example, rng.uniform(8, 25))
    if rng.random() < 0.65:
        blunt(rng, example)


def blunt(rng: Generator, example: Example) -> None:
    """A low-pass of 9 to 35 Hz, as in a scanner's monitor."""
    width_s = 0.133 / log_uniform(rng, 9, 35)
    example.signal = gaussian_filter1d(example.signal, width_s * example.fs, mode="nearest")


def gradients(rng: Generator, example: Example) -> None:
    """A burst for each slice, of up to four times the QRS's height."""
    fs, period_s = example.fs, log_uniform(rng, 0.04, 0.13)
    count = int(example.n / fs / period_s * 1.5)
    unevenness = rng.choice([0, 0.02, 0.3], p=[0.3, 0.1, 0.6])
    times_s = np.cumsum(period_s * (1 + unevenness * rng.uniform(-1, 1, count)))
    if rng.random() < 0.25:  # A rest after each volume.
        times_s += np.arange(count) // rng.integers(8, 40) * log_uniform(rng, 0.02, 0.6)
    if rng.random() < 0.4:  # The scanner and the amplifier share a clock.
        times_s = np.rint(times_s * fs) / fs
    index = np.arange(example.n) / fs
    latest = np.maximum(np.searchsorted(times_s, index + 1e-9) - 1, 0)
    age_s = np.maximum(index - times_s[latest], 0).astype(np.float32)
    heights = rng.lognormal(0, rng.choice([0, 0.03, 0.2]), count)[latest]
    heights *= log_uniform(rng, 0.5, 4) * _while_on(rng, example)
    ring_hz, length_s = log_uniform(rng, 25, max(0.45 * fs, 60)), log_uniform(rng, 0.003, 0.02)
    envelope = np.exp(-age_s / length_s)
    if rng.random() < 0.35:
        envelope = np.abs(np.sin(np.pi * np.minimum(age_s / (3 * length_s), 1)))
        envelope **= rng.choice([0.5, 2])
    for lead in example.signal:
        phase = rng.uniform(0, 7) if rng.random() < 0.4 else 0.0
        burst = envelope * np.sin(2 * np.pi * ring_hz * age_s + phase)
        burst /= np.abs(burst).max() + 0.1
        lead += either_sign(rng) * rng.uniform(0.5, 1) * heights * burst


def stimulation(rng: Generator, example: Example) -> None:
    """Alternating current, which breathing modulates a little and the skin distorts."""
    phase = 2 * np.pi * log_uniform(rng, 7, 46) / example.fs * np.arange(example.n)
    swell = 1 + rng.choice([0, 0.01, 0.05]) * _smooth_noise(rng, example, 1.0)
    height = log_uniform(rng, 0.15, 6) * swell * _while_on(rng, example)
    distortion = rng.choice([0, 0, 0.03])
    for lead in example.signal:
        wave = np.sin(phase + rng.uniform(0, 7))
        lead += rng.uniform(0.5, 1) * height * (wave + distortion * wave**3)


def brain(rng: Generator, example: Example) -> None:
    """An EEG, in which the heart is a small artefact: a 1/f background, alpha waves and blinks."""
    fs, size = example.fs, log_uniform(rng, 0.06, 0.4)
    blinks_s = rng.uniform(0, example.n / fs, rng.integers(4))
    for lead in example.signal:
        kept = np.exp(-2 * np.pi * log_uniform(rng, 0.5, 8) / fs)
        background = lfilter([(1 - kept**2) ** 0.5], [1, -kept], rng.normal(size=example.n))
        phase = 2 * np.pi * rng.uniform(6, 13) / fs * np.arange(example.n)
        alpha = sum(_smooth_noise(rng, example, 2.5) * wave(phase) for wave in (np.sin, np.cos))
        lead += size * (rng.uniform(0.4, 1) * background + rng.random() * alpha)
        add_bumps(lead, fs, blinks_s, rng.normal(0, 2), 0.05, rng.uniform(0.06, 0.15))


def rail(rng: Generator, example: Example) -> None:
    """The baseline lies beyond the converter's range, and only the tops of the waves show."""
    beats = np.rint(example.beats_s * example.fs).astype(int)
    beats = beats[(beats >= 0) & (beats < example.n)]
    if len(beats) < 3:
        return
    level = rng.uniform(-0.05, 0.4)
    for lead in example.signal:
        lead -= np.median(lead)
        lead *= np.sign(np.median(lead[beats]))
        np.maximum(lead, level * np.median(lead[beats]), out=lead)
    # A beat that points the other way is hidden, or shows by its T wave alone.
    tops = example.signal[:, beats] - example.signal.min(axis=1, keepdims=True)
    for beat in beats[tops.max(axis=0) < 0.05]:
        example.left_out_s.append((beat / example.fs - 0.05, beat / example.fs + 0.2))


def _while_on(rng: Generator, example: Example) -> Wave | float:
    if rng.random() < 0.65:
        return 1.0
    span = example.span(rng, 2, 15)
    return gate(example.n, span.start, span.stop, log_uniform(rng, 0.005, 2) * example.fs)


def _smooth_noise(rng: Generator, example: Example, knots_hz: float) -> NDArray[np.float32]:
    knots = rng.standard_normal(int(example.n / example.fs * knots_hz) + 5, np.float32)
    return replayed(knots, 1.0, knots_hz / example.fs, example.n)
