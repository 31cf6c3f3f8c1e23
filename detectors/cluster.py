"""R peaks by hierarchical clustering of amplitude and slope."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.ndimage import uniform_filter1d

from detectors.acceptance import REFRACTORY_S, Rules
from detectors.base import Samples
from detectors.classic import ClassicDetector, ClassicSettings
from detectors.compiled import Record, Records, kernel, record_type
from detectors.conditioning import SLOPE_DELAY_S
from detectors.mixing import locate_peak
from detectors.scan import SCAN, has_news, next_row, offer
from detectors.survey import Array, Heartbeat, Rows

_STATE = record_type(scan=SCAN, hop_rows=int)
P = dict(
    window=2.0, hop=0.4, point=0.02, n=4, rslope=0.25, gap=0.07, settle=0.14, amp=0.5, mixw=0.3
)


@kernel
def _next_window(state: Record, leads: Records, history: Records, samples: Samples) -> bool:
    while next_row(state.scan, leads, history, samples):
        if state.scan.row % state.hop_rows == 0:
            return True
    return False


@kernel
def _offer_beat(
    state: Record, leads: Records, history: Records, middle: int, strength: float, steepness: float
) -> None:
    scan = state.scan
    first, last = middle - round(0.08 * scan.rate), middle + round(0.07 * scan.rate)
    offer(scan, locate_peak(leads, history, first, last), strength, steepness)


class ClusterDetector(ClassicDetector):
    Settings = ClassicSettings
    suits = "analysis in which a third of a second's delay does not matter"
    layout = _STATE
    rules = Rules(threshold=0.42, noise_weight=0.4, early_weight=0.55, search_back=0.5)

    def _advance(self, state: Record, leads: Records, history: Records, samples: Samples) -> bool:
        while _next_window(state, leads, history, samples):
            self._search_window()
        scan = state["scan"]
        return bool(scan["is_paused"] or scan["n_queued"])

    def _restart(self, window: Records, heartbeat: Heartbeat) -> None:
        self._state["hop_rows"] = self._rows(P["hop"])
        self._first_row = self._judged_row = int(self._scan["row"]) + 1

    def _search_window(self) -> None:
        scan = self._scan
        size = self._rows(P["point"])
        stop = int(scan["row"]) + 1
        n_points = min(self._rows(P["window"]), stop - self._first_row) // size
        if n_points < 8:
            return
        rows = np.arange(stop - n_points * size, stop)
        slope = np.sqrt(scan["energy"].take(rows, mode="wrap") / 3).reshape(-1, size).max(axis=1)
        rows -= self._rows(SLOPE_DELAY_S)
        times = rows[size // 2 :: size]
        judged = self._judged_row
        self._judged_row = settled = stop - self._rows(P["settle"])
        is_new = times > judged - self._rows(0.1)
        if slope[is_new].max() < self.rules.threshold * self.rules.search_back:
            return
        waves = np.cumsum(
            self._history["rise"].take(rows, axis=0, mode="wrap"), axis=0, dtype=float
        )
        waves -= uniform_filter1d(waves, self._rows(0.2), axis=0)
        amplitude = np.sqrt(waves**2 @ self._leads["weight"]).reshape(-1, size).max(axis=1) / (
            0.025 * self._rate
        )
        points = np.minimum(np.column_stack([amplitude, slope]), 1.0)
        points /= points.max(axis=0) + 1e-9
        points[:, 0] *= P["amp"]
        labels = fcluster(linkage(points, "average"), P["n"], "maxclust")
        means = np.bincount(labels, slope) / np.maximum(np.bincount(labels), 1)
        members = np.flatnonzero((means[labels] > P["rslope"]) & is_new)
        if not len(members):
            return
        groups = np.ones(1, int)
        if len(members) > 1:
            groups = fcluster(
                linkage(times[members, None], "single"), P["gap"] * self._rate, "distance"
            )
        for group in np.split(members, np.flatnonzero(np.diff(groups)) + 1):
            while len(group):
                near = group[times[group] < times[group[0]] + self._rows(0.2)]
                top = near[slope[near].argmax()]
                if times[top] > settled:
                    break
                if times[top] > judged - self._rows(0.05):
                    strength = slope[top] ** (1 - P["mixw"]) * amplitude[near].max() ** P["mixw"]
                    _offer_beat(
                        self._state,
                        self._leads,
                        self._history,
                        times[top],
                        strength,
                        float(slope[top]),
                    )
                group = group[times[group] > times[top] + self._rows(0.13)]
