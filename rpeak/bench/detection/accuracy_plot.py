"""The chart of accuracy against decision delay."""

import math
from pathlib import Path
from typing import Any

from rpeak.output import atomic_path

_COLOURS = {
    "net": "#c8102e",
    "ica": "#0072b2",
    "shannon": "#00875f",
    "knn": "#b87400",
    "cluster": "#7b4fa3",
}
_INK, _GREY, _GRID = "#22262b", "#6b7280", "#e8eaed"
_F1_TICKS = (0, 50, 70, 80, 85, 90, 93, 95, 97, 98, 99, 99.5, 99.8, 99.9, 99.95, 99.99)
_DELAY_TICKS_MS = (1, 3, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000)
_LEAST_ERROR = 0.01

Row = dict[str, Any]


def draw_accuracy(sets: list[dict[str, Any]], folder: Path) -> None:
    """Write accuracy.png, with a panel for each set of records."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.4 * len(sets), 4.6), layout="constrained")
    panels = figure.subplots(1, len(sets), squeeze=False)[0]
    for axes, each in zip(panels, sets, strict=True):
        axes.set_title(f"{each['title']}, {each['records']} records", loc="left", weight="bold")
        _draw_panel(axes, each["rows"])
    panels[0].set_ylabel("F1 (%), on a logarithmic scale of errors")
    keys = [
        panels[0].plot([], [], "o", color=_INK, label="live, all leads")[0],
        panels[0].plot([], [], "o", color=_INK, mfc="white", label="live, first lead")[0],
        panels[0].plot([], [], "--", color=_GREY, lw=1, label="offline library, first lead")[0],
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    with atomic_path(folder / "accuracy.png") as path:
        figure.savefig(path, dpi=150)


def _draw_panel(axes: Any, rows: list[Row]) -> None:
    live = [row for row in rows if row["delay_median_ms"] is not None]
    offline = [row for row in rows if row["offline"]]
    heights = [_height(row["f1"]) for row in live + offline]
    delays_ms = [_delay_ms(row) for row in live] or [100.0]
    axes.set_xscale("log")
    axes.set_xticks(_DELAY_TICKS_MS, [str(tick) for tick in _DELAY_TICKS_MS])
    axes.set_yticks([_height(tick) for tick in _F1_TICKS], [f"{tick:g}" for tick in _F1_TICKS])
    axes.set_xlim(min(delays_ms) / 1.8, max(delays_ms) * 2.6)
    axes.set_ylim(min(heights) - 0.12, max(heights) + 0.12)
    axes.set_xlabel("median decision delay after the R peak (ms)")
    axes.minorticks_off()
    axes.tick_params(length=0, labelcolor=_INK)
    axes.grid(color=_GRID)
    axes.set_axisbelow(True)
    axes.spines[:].set_visible(False)
    _draw_offline(axes, offline)
    labelled: list[Row] = []
    for name in dict.fromkeys(row["name"] for row in live):
        own = [row for row in live if row["name"] == name]
        _draw_live(axes, name, own, label_left=any(_is_near(own[0], each) for each in labelled))
        labelled.append(own[0])


def _draw_offline(axes: Any, rows: list[Row]) -> None:
    low, high = axes.get_ylim()
    label_height = -math.inf
    for row in sorted(rows, key=lambda row: _height(row["f1"])):
        axes.axhline(_height(row["f1"]), color=_GREY, linestyle="--", linewidth=1)
        # Close scores would print their labels on top of each other.
        label_height = max(_height(row["f1"]), label_height + 0.05 * (high - low))
        style = {"color": _GREY, "va": "center", "size": 9, "transform": axes.get_yaxis_transform()}
        axes.text(1.015, label_height, row["name"], **style)


def _draw_live(axes: Any, name: str, rows: list[Row], label_left: bool) -> None:
    """A detector's point for all leads, which comes first, joined to that for the first lead."""
    colour = _COLOURS.get(name, _INK)
    points = [(_delay_ms(row), _height(row["f1"])) for row in rows]
    axes.plot(*zip(*points, strict=True), color=colour, linewidth=1, alpha=0.5)
    for row, point in reversed(list(zip(rows, points, strict=True))):
        fill = colour if row["leads"] == "all" else "white"
        axes.plot(*point, "o", color=colour, mfc=fill, markersize=8, markeredgewidth=1.5)
    style = {"color": colour, "weight": "bold", "va": "center", "parse_math": False}
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.8}
    offset, style["ha"] = ((-8, 0), "right") if label_left else ((8, 0), "left")
    axes.annotate(name, points[0], offset, textcoords="offset points", bbox=backing, **style)


def _is_near(row: Row, other: Row) -> bool:
    rise = abs(_height(row["f1"]) - _height(other["f1"]))
    return rise < 0.08 and 0.5 < _delay_ms(row) / _delay_ms(other) < 2


def _height(f1: float | None) -> float:
    """Each tenfold fall in errors is one step up."""
    return -math.log10(max(100 - (f1 or 0), _LEAST_ERROR))


def _delay_ms(row: Row) -> float:
    return max(row["delay_median_ms"], _DELAY_TICKS_MS[0])
