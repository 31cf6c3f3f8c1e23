"""A picture of a rehearsal: a close-up, the whole recording, and the pulses' timing."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from replay.source import Source
from rpeak.output import atomic_path
from rpeak.results.plot import read_lead
from rpeak.trigger.events import BEAT, LANDING, PULSE, SKIP, Decision
from streamer.text import printable

_CLOSE_UP_S = 10.0
_MOST_BINS = 3000
_SIGNAL, _PULSE, _SKIP = "#27415c", "#1a8a5a", "#d1432f"

Times = NDArray[np.float64]


def plot_rehearsal(
    path: Path, title: str, source: Source, decisions: Sequence[Decision], time_scale: float
) -> None:
    fs, length = source.fs, source.n_samples
    pulses_s = np.array([each.time_s for each in decisions if each.kind == PULSE])
    skips = [each for each in decisions if each.kind == SKIP]
    span_s = _CLOSE_UP_S * time_scale
    start_s = min(_telling_start_s(pulses_s, skips, span_s), length / fs - span_s)
    start = max(0, round(start_s * fs))
    close_up = np.arange(start, min(length, start + round(span_s * fs)))
    bin_size = -(-length // _MOST_BINS)
    lows, highs, values = read_lead(source, bin_size, close_up)

    figure = Figure(figsize=(12, 6.5), layout="constrained")
    panels = figure.subplot_mosaic("nnn;wwt;rrt", height_ratios=[3, 1.2, 1.6])
    heading = f"{title}: {len(pulses_s)} pulses, {len(skips)} beats skipped"
    figure.suptitle(printable(heading, 160), parse_math=False)
    _draw_close_up(panels["n"], close_up / fs, values, pulses_s, skips)
    bin_times_s = np.arange(len(lows)) * bin_size / fs
    envelope = np.column_stack([lows, highs]).ravel()
    panels["w"].plot(bin_times_s.repeat(2), envelope, color=_SIGNAL, linewidth=0.5)
    panels["w"].axvspan(close_up[0] / fs, close_up[-1] / fs, color=_PULSE, alpha=0.2)
    panels["w"].set(ylabel="mV", xlim=(0, length / fs))
    panels["w"].tick_params(labelbottom=False)
    panels["r"].sharex(panels["w"])
    _draw_outcomes(panels["r"], pulses_s, skips)
    _draw_timing(panels["t"], decisions)
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=110)


def _telling_start_s(pulses_s: Times, skips: Sequence[Decision], span_s: float) -> float:
    """Around the first skip after the trigger had been firing a while, or at the first pulse."""
    if not len(pulses_s):
        return skips[0].peak_s - span_s / 10 if skips else 0.0
    later_s = (skip.peak_s for skip in skips if skip.peak_s > pulses_s[0] + span_s / 2)
    return next(later_s, pulses_s[0]) - span_s / 2


def _draw_close_up(
    axes: Axes, times_s: Times, values: Times, pulses_s: Times, skips: Sequence[Decision]
) -> None:
    first_s, last_s = times_s[0], times_s[-1]
    axes.plot(times_s, values, color=_SIGNAL, linewidth=0.9)
    along_top = axes.get_xaxis_transform()
    near_s = pulses_s[(pulses_s >= first_s) & (pulses_s <= last_s)]
    axes.vlines(near_s, 0, 0.93, color=_PULSE, linewidth=1.2, transform=along_top)
    axes.plot(near_s, [0.94] * len(near_s), "v", color=_PULSE, transform=along_top, label="pulse")
    near = [skip for skip in skips if first_s <= skip.peak_s <= last_s]
    peaks_s = [skip.peak_s for skip in near]
    axes.plot(peaks_s, [0.94] * len(near), "x", color=_SKIP, transform=along_top, label="skipped")
    for skip in near:
        words = f"label {skip.label}" if skip.reason == "label" else skip.reason.replace("_", " ")
        axes.text(skip.peak_s, 0.85, words, color=_SKIP, ha="center", size=8, transform=along_top)
    low, high = axes.get_ylim()
    axes.set(xlabel="time, s", ylabel="mV", ylim=(low, high + 0.2 * (high - low)))
    axes.margins(x=0)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)


def _draw_outcomes(axes: Axes, pulses_s: Times, skips: Sequence[Decision]) -> None:
    """A row of ticks for the pulses, and one for each reason to skip."""
    rows = {f"pulse: {len(pulses_s)}": pulses_s.tolist()}
    for reason, count in Counter(skip.reason for skip in skips).most_common():
        name = f"{reason.replace('_', ' ')}: {count}"
        rows[name] = [skip.peak_s for skip in skips if skip.reason == reason]
    for row, times_s in enumerate(rows.values()):
        axes.plot(times_s, [row] * len(times_s), "|", color=_SKIP if row else _PULSE)
    axes.set_yticks(range(len(rows)), list(rows), size=8)
    axes.set(xlabel="time, s", ylim=(len(rows) - 0.5, -0.5))


def _draw_timing(axes: Axes, decisions: Sequence[Decision]) -> None:
    """A forecast pulse is measured against the R peak that then came."""
    offsets_ms = np.array(
        [
            (each.time_s - each.peak_s) * 1000
            for each in decisions
            if each.kind == LANDING or (each.kind == PULSE and each.basis == BEAT)
        ]
    )
    axes.set(xlabel="pulse after its detected R peak, ms", ylabel="pulses")
    if len(offsets_ms):
        low_ms, high_ms = np.percentile(offsets_ms, [1, 99]) + np.array([-10.25, 10.25])
        axes.hist(offsets_ms.clip(low_ms, high_ms), 41, range=(low_ms, high_ms), color=_PULSE)
        if not low_ms <= offsets_ms.min() <= offsets_ms.max() <= high_ms:
            axes.set_title("the end bars hold all beyond them", size=8)
