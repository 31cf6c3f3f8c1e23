"""Turn raw samples into rows of clean signal, and keep the latest rows.

A row is the mean of `step` samples, so that every input rate costs about the same from here on.
It holds each lead's change since the row before, never its value. Offsets then vanish, and a gap
or a jump of the recorder is mended by leaving one change out.
"""

import numpy as np

from detectors.base import Samples
from detectors.compiled import Record, Records, inlined, record_type
from detectors.filters import BIQUAD, BIQUAD_MEMORY, biquad, butterworth, notch

CELL = record_type(
    rise=np.float32,  # The change, free of mains hum.
    slope=np.float32,  # The same within the QRS complex's band.
)
CONDITIONER = record_type(
    step=int,
    n_samples=int,
    n_rows=int,
    samples_in_row=int,
    gap_samples=int,
    still_samples=int,
    dead_samples=int,
    fade_per_sample=float,
    first_notch=BIQUAD,
    second_notch=BIQUAD,
    high_pass=BIQUAD,
    low_pass=BIQUAD,
)
CHANNEL = record_type(
    value=float,
    held_change=float,  # Waits one sample, to see whether the lead sticks after it.
    earlier_change=float,
    idle_samples=int,
    fade=float,  # 0 for a dead lead, rising to 1 when it comes back.
    height=float,  # Above the previous row's mean.
    height_total=float,
    first_notch=BIQUAD_MEMORY,
    second_notch=BIQUAD_MEMORY,
    high_pass=BIQUAD_MEMORY,
    low_pass=BIQUAD_MEMORY,
)

QRS_BAND_HZ = (8.0, 22.0)
SLOPE_DELAY_S = 0.02
"""How far the band-pass puts `slope` behind `rise`."""

_LARGEST_VALUE = 1e10  # Above any 32-bit converter's counts.
_JUMP_RATIO = 8.0
_GAP_S = 0.04
_STILL_S = 0.15
_DEAD_S = 1.0
_FADE_S = 0.12


def start_conditioner(
    conditioner: Record, channels: Records, fs: float, step: int, mains_hz: float | None
) -> None:
    rate = fs / step
    conditioner["step"] = step
    conditioner["gap_samples"] = round(_GAP_S * fs)
    conditioner["still_samples"] = round(_STILL_S * fs)
    conditioner["dead_samples"] = channels["idle_samples"] = round(_DEAD_S * fs)
    conditioner["fade_per_sample"] = 1 / (_FADE_S * fs)
    conditioner["first_notch"] = notch(mains_hz or 50.0, rate)
    conditioner["second_notch"] = notch(None if mains_hz else 60.0, rate)
    conditioner["high_pass"] = butterworth("highpass", QRS_BAND_HZ[0], rate)
    conditioner["low_pass"] = butterworth("lowpass", QRS_BAND_HZ[1], rate)


@inlined
def condition(
    conditioner: Record, leads: Records, history: Records, samples: Samples, index: int
) -> bool:
    """Take one sample of every lead. Return whether it completed a row of `history`."""
    for lead in range(len(leads)):
        channel = leads[lead].channel
        channel.height += _mended_change(conditioner, channel, np.float64(samples[index, lead]))
        channel.height_total += channel.height
    conditioner.n_samples += 1
    conditioner.samples_in_row += 1
    if conditioner.samples_in_row < conditioner.step:
        return False
    for lead in range(len(leads)):
        _fill_cell(conditioner, leads[lead].channel, cell(history, conditioner.n_rows, lead))
    conditioner.samples_in_row = 0
    conditioner.n_rows += 1
    return True


@inlined
def cell(history: Records, row: int, lead: int) -> Record:
    """`history` is a ring whose length is a power of two."""
    return history[row & (len(history) - 1), lead]


@inlined
def _mended_change(conditioner: Record, channel: Record, value: float) -> float:
    """The change into the previous sample, or 0 if it led into or out of a gap or a stuck value."""
    is_missing = not abs(value) < _LARGEST_VALUE
    if is_missing:
        value = channel.value
    change, held = value - channel.value, channel.held_change
    is_idle = change == 0
    is_jump = is_idle & (abs(held) > _JUMP_RATIO * channel.earlier_change)
    channel.value, channel.held_change = value, change
    channel.earlier_change = abs(held) if held != 0 else channel.earlier_change
    if channel.idle_samples >= conditioner.gap_samples:
        channel.held_change = 0.0
        if is_missing or channel.idle_samples >= conditioner.dead_samples:
            channel.fade = 0.0
    elif channel.fade < 1:
        # Hum that sets in at full strength would look like a step.
        channel.fade = min(1.0, channel.fade + conditioner.fade_per_sample)
    channel.idle_samples = (channel.idle_samples + 1) * is_idle
    return held * channel.fade * (not is_jump)


@inlined
def _fill_cell(conditioner: Record, channel: Record, target: Record) -> None:
    rise = channel.height_total / conditioner.step
    channel.height -= rise
    channel.height_total = 0.0
    rise = biquad(conditioner.first_notch, channel.first_notch, rise)
    rise = biquad(conditioner.second_notch, channel.second_notch, rise)
    slope = biquad(conditioner.high_pass, channel.high_pass, rise)
    slope = biquad(conditioner.low_pass, channel.low_pass, slope)
    # The filters ring on for ever, and in silence even that could be taken for beats.
    is_moving = channel.idle_samples < conditioner.still_samples
    target.rise, target.slope = rise * is_moving, slope * is_moving
