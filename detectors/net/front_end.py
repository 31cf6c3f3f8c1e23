"""From samples at any rate and in any unit to the network's input: a slope and a gain per lead.

Everything works on differences between samples, so an offset never enters and nothing rings on
after a jump of the baseline.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from detectors.base import Samples
from detectors.compiled import compiled
from detectors.net.filter_design import N_SECTIONS, design_filter
from detectors.net.layout import STEP_HZ

IDLE_S = 0.2
"""A lead that is missing or stuck for this long is dead until it moves again."""
MAX_VALUE = 1e10
"""Above any converter's counts. Larger values are taken as missing."""
SLOW_STEPS = 4.0 * STEP_HZ
QUICK_STEPS = 0.6 * STEP_HZ
MAX_LEVEL_RATIO = 5.0
MIN_LEVEL = 1e-20

LEAD_STATE = np.dtype(
    [
        ("last", "f8"),
        ("idle", "f8"),
        ("delays", "f8", (N_SECTIONS, 2)),
        ("change", "f8"),
        ("rise", "f8"),
        ("steps", "f8"),
        ("quick_level", "f8"),
        ("level", "f8"),
    ]
)


def new_leads(n_leads: int) -> NDArray[np.void]:
    leads = np.zeros(n_leads, LEAD_STATE)
    leads["last"] = np.nan
    leads["idle"] = np.inf
    return leads


def whole_input(samples: Samples, fs: float) -> NDArray[np.float32]:
    """A whole recording's input to the network: `(steps, leads, 2)`, slope then gain."""
    n_leads = samples.shape[1]
    out = np.empty((int(len(samples) * STEP_HZ / fs) + 4, n_leads, 2), np.float32)
    _, count = resample(samples, 0, fs, design_filter(fs).sections, new_leads(n_leads), out)
    return out[:count]


@compiled()
def step_end(step: float, fs: float) -> float:
    """Where a step ends, in samples. The first sample at or after that completes it."""
    return (step + 1) * fs / STEP_HZ


@compiled()
def steps_in(n_samples: int, fs: float) -> int:
    """How many steps a stream's first `n_samples` complete."""
    # Counting up from just below keeps this in agreement with `step_end`, whatever the rounding.
    steps = max(int((n_samples - 1) * STEP_HZ / fs) - 1, 0)
    while step_end(steps, fs) <= n_samples - 1:
        steps += 1
    return steps


@compiled(error_model="numpy")
def resample(
    samples: Samples,
    position: int,
    fs: float,
    sections: NDArray[np.float64],
    leads: NDArray[np.void],
    out: NDArray[np.float32],
) -> tuple[int, int]:
    """Write steps to `out` until it is nearly full. Return the samples used and steps written.

    `position` is the first sample's index in the stream.
    """
    most_per_sample = int(np.ceil(STEP_HZ / fs))
    used = count = 0
    step = steps_in(position, fs)
    end = step_end(step, fs)
    while used < len(samples) and count + most_per_sample <= len(out):
        now = position + used
        for index in range(len(leads)):
            _take_sample(leads[index], samples[used, index], sections, IDLE_S * fs)
        while end <= now:
            for index in range(len(leads)):
                lead = leads[index]
                overshoot = lead.change * (now - end)
                slope = lead.rise - overshoot
                lead.rise = overshoot
                out[count, index, 0] = slope
                out[count, index, 1] = _gain(lead, slope) if lead.idle < IDLE_S * fs else 0.0
            count += 1
            end = step_end(step + count, fs)
        used += 1
    return used, count


@njit(inline="always")
def _take_sample(lead: Any, value: float, sections: NDArray[np.float64], max_idle: float) -> None:
    change = 0.0
    if abs(value) < MAX_VALUE and value != lead.last:
        # A lead that comes back to life starts from wherever it now is.
        if lead.idle < max_idle:
            change = value - lead.last
        lead.last = value
        lead.idle = 0.0
    else:
        lead.idle += 1.0
    for k in range(N_SECTIONS):
        # The tiny term keeps a dead lead's filter out of the slow, denormal numbers.
        filtered = sections[k, 0] * change + lead.delays[k, 0]
        lead.delays[k, 0] = sections[k, 1] * change - sections[k, 4] * filtered + lead.delays[k, 1]
        lead.delays[k, 1] = sections[k, 2] * change - sections[k, 5] * filtered + 1e-100
        change = filtered
    lead.change = change
    lead.rise += change


@njit(inline="always")
def _gain(lead: Any, slope: float) -> float:
    """One over the mean size of recent slopes: steady, yet never far from a quicker mean."""
    lead.steps += 1.0
    lead.quick_level += (abs(slope) - lead.quick_level) / min(lead.steps, QUICK_STEPS)
    level = lead.level + (abs(slope) - lead.level) / min(lead.steps, SLOW_STEPS)
    lowest, highest = lead.quick_level / MAX_LEVEL_RATIO, lead.quick_level * MAX_LEVEL_RATIO
    lead.level = min(max(level, lowest), highest)
    return 1.0 / (lead.level + MIN_LEVEL)
