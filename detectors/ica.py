"""R peaks as outliers of one independent component."""

import math
from dataclasses import dataclass

import numpy as np

from detectors.acceptance import Rules
from detectors.base import MAX_LEADS, Peak, Samples, as_samples
from detectors.classic import NEVER, ClassicDetector, ClassicSettings, require_range
from detectors.compiled import Record, Records, inlined, kernel, new_record, record_type
from detectors.conditioning import SLOPE_DELAY_S, cell
from detectors.errors import InputError
from detectors.filters import ROLLING_MEAN, rolling_mean, start_rolling_mean, vertex_offset
from detectors.scan import SCAN, has_news, next_row, offer, steepness
from detectors.settings import require_positive, setting
from detectors.survey import Array, Heartbeat
from detectors.unmixing import fit_unmixing

_EXCURSION = record_type(
    side=float,  # 1 above the band, -1 below it, 0 inside.
    first_row=int,
    top_row=int,
    top=float,
    before_top=float,
    after_top=float,
    is_offered=np.bool_,
)
P = dict(cap=0.45, wide=0.9, mixw=0.3, turn=0.8, lead=0.03, arate=0.1)
C = dict(cos=0.5, off=5.0, delay=5.0)
_STATE = record_type(
    scan=SCAN,
    p=record_type(**dict.fromkeys(P, float)),
    deviations=float,
    min_width_rows=float,
    max_width_rows=float,
    wide_beats=np.bool_,
    unmixed=float,
    component=float,
    previous=float,
    centre=float,
    reach=float,  # Of the band, to either side of its centre.
    beat_height=float,
    excursion=_EXCURSION,
    weights=(float, MAX_LEADS),
    baseline=ROLLING_MEAN,
    mean=ROLLING_MEAN,
    mean_square=ROLLING_MEAN,
)


@kernel
def _find_beats(state: Record, leads: Records, history: Records, samples: Samples) -> bool:
    while next_row(state.scan, leads, history, samples):
        _unmix(state, history)
        _remove_baseline(state)
        _move_band(state)
        _follow_excursion(state)
    return has_news(state.scan)


@inlined
def _unmix(state: Record, history: Records) -> None:
    for lead in range(history.shape[1]):
        state.unmixed += state.weights[lead] * cell(history, state.scan.row, lead).rise


@inlined
def _remove_baseline(state: Record) -> None:
    """Unmixing is linear, so one rolling average here does for one on each lead."""
    state.previous = state.component
    state.component = state.unmixed - rolling_mean(state.baseline, state.unmixed)


@inlined
def _move_band(state: Record) -> None:
    state.centre = rolling_mean(state.mean, state.component)
    variance = rolling_mean(state.mean_square, state.component**2) - state.centre**2
    deviation = min(math.sqrt(max(variance, 0.0)), state.p.cap / 3 * state.beat_height)
    state.reach = state.deviations * deviation


@inlined
def _follow_excursion(state: Record) -> None:
    """Track the top of a stretch outside the band, until its width is known or too great."""
    excursion, row = state.excursion, state.scan.row
    distance = state.component - state.centre
    side = np.sign(distance) if abs(distance) > state.reach else 0.0
    height = excursion.side * state.component
    if row == excursion.top_row + 1:
        excursion.after_top = height
    if excursion.side != 0 and not excursion.is_offered:
        width = row - excursion.first_row
        is_wide = width > state.max_width_rows
        has_turned = height < excursion.top - (1 - state.p.turn) * abs(excursion.top)
        if side != excursion.side or (is_wide and has_turned):
            excursion.is_offered = True
            if width >= state.min_width_rows and (state.wide_beats or not is_wide):
                _offer_excursion(state, is_wide)
    if side != excursion.side:
        excursion.side, excursion.first_row, excursion.top = side, row, -np.inf
    if side != 0 and side * state.component > excursion.top:
        excursion.top_row, excursion.top = row, side * state.component
        excursion.before_top, excursion.is_offered = side * state.previous, False


@kernel
def _offer_excursion(state: Record, is_wide: bool) -> None:
    scan, excursion = state.scan, state.excursion
    height = abs(excursion.top)
    steep = steepness(scan, excursion.top_row - round(state.p.lead * scan.rate), scan.row)
    strength = steep ** (1 - state.p.mixw) * (height / state.beat_height) ** state.p.mixw
    strength *= state.p.wide if is_wide else 1.0
    fraction = vertex_offset(excursion.before_top, excursion.top, excursion.after_top)
    if offer(scan, excursion.top_row + fraction, strength, steep):
        state.beat_height += state.p.arate * (
            min(height, 1.5 * state.beat_height) - state.beat_height
        )


class IcaDetector(ClassicDetector):
    """Martin, Izquierdo, Cabrerizo and Adjouadi's detector."""

    @dataclass(frozen=True)
    class Settings(ClassicSettings):
        calibration_s: float = setting(10.0, "seconds of signal to fit the unmixing matrix on")
        baseline_ms: float = setting(500.0, "length of the rolling average taken as the baseline")
        window_ms: float = setting(500.0, "length of the rolling mean and deviation")
        deviations: float = setting(3.0, "a candidate lies this many deviations from the mean")
        min_width_ms: float = setting(10.0, "a narrower candidate is no beat")
        max_width_ms: float = setting(60.0, "a wider candidate is no ordinary beat")
        wide_beats: bool = setting(True, "take a wider candidate too, if it is as steep as a beat")

        def __post_init__(self) -> None:
            super().__post_init__()
            require_range(self, "baseline_ms", 50, 2500)
            require_range(self, "window_ms", 50, 2500)
            require_positive(self, "deviations", "min_width_ms")
            if self.max_width_ms <= self.min_width_ms:
                raise InputError("setting max_width_ms is not above min_width_ms; raise it")

    suits = "triggering with the least delay, best on many leads"
    trace_names = ("component", "lower", "upper")
    layout = _STATE
    rules = Rules(threshold=0.42, noise_weight=0.4, early_weight=0.6, search_back=0.5)
    max_rate = 400.0
    _advance = staticmethod(_find_beats)

    def _restart(self, window: Records, heartbeat: Heartbeat) -> None:
        self._start_band()
        waves = _without_baseline(window, self._state["baseline"]["length"])
        trust = (heartbeat.levels > 0) / np.sqrt(1 + (heartbeat.noise / 0.05) ** 2)
        unmixing = fit_unmixing(waves * trust) * trust
        around = np.arange(-self._rows(0.06), self._rows(0.06)) - self._rows(SLOPE_DELAY_S)
        rows = np.clip(heartbeat.rows[:, None] + around, 0, len(waves) - 1)
        beats = waves[rows]
        peaks = rows[np.arange(len(rows)), ((beats * trust) ** 2).sum(axis=2).argmax(axis=1)]
        heights = np.median(np.abs(beats @ unmixing.T).max(axis=1), axis=0)
        unmixing /= heights[:, None]
        vector = np.linalg.norm(waves[peaks], axis=1).mean()
        best = max(unmixing, key=lambda weights: self._merit(weights, peaks, vector))
        self._state["weights"][: self.n_leads] = best

    def _start_band(self) -> None:
        state, settings = self._state, self.settings
        state["p"] = tuple(P.values())
        state["deviations"], state["wide_beats"] = settings.deviations, settings.wide_beats
        state["min_width_rows"] = math.floor(settings.min_width_ms / 1000 * self._rate)
        state["max_width_rows"] = settings.max_width_ms / 1000 * self._rate
        state["unmixed"] = state["component"] = state["excursion"]["side"] = 0
        state["beat_height"] = 1
        start_rolling_mean(state["baseline"], self._rows(settings.baseline_ms / 1000))
        start_rolling_mean(state["mean"], self._rows(settings.window_ms / 1000))
        start_rolling_mean(state["mean_square"], self._rows(settings.window_ms / 1000))

    def _merit(self, weights: Array, peaks: Array, vector: float) -> float:
        """Try a component on the calibration window."""
        state, leads = self._state.copy(), self._leads.copy()
        scan = state["scan"]
        state["weights"][: self.n_leads] = weights
        scan["acceptor"]["last"]["row"] = -np.inf
        first = scan["row"] + 1
        found = []
        nothing = as_samples([], self.n_leads)
        while True:
            scan["n_queued"] = 0
            _find_beats(state, leads, self._history, nothing)
            found += scan["queue"]["row"][: scan["n_queued"]].tolist()
            if scan["row"] + 1 == scan["conditioner"]["n_rows"]:
                break
        if not found:
            return -np.inf
        offsets = (np.array(found)[:, None] - first - peaks) / self._rate
        nearest = offsets[np.abs(offsets).argmin(axis=0), np.arange(len(peaks))]
        hit = np.abs(nearest) < 0.1
        agreement = 2 * hit.sum() / (len(found) + len(peaks))
        error = np.minimum(np.abs(nearest), 0.05).mean()
        return (
            agreement
            + C["cos"] / (np.linalg.norm(weights) * vector)
            - C["off"] * error
            - C["delay"] * np.clip(nearest, 0, 0.05).mean()
        )


def _without_baseline(window: Records, length: int) -> Array:
    waves = np.cumsum(window["rise"], axis=0, dtype=float)
    totals = np.cumsum(np.pad(waves, ((length, 0), (0, 0))), axis=0)
    return waves - (totals[length:] - totals[:-length]) / length
