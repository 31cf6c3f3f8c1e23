"""R peaks from the Shannon energy envelope."""

import math

from detectors.acceptance import Rules, is_hopeless, is_refractory
from detectors.base import Samples
from detectors.classic import ClassicDetector, ClassicSettings
from detectors.compiled import Record, Records, inlined, kernel, record_type
from detectors.conditioning import SLOPE_DELAY_S
from detectors.filters import ROLLING_MEAN, rolling_mean, start_rolling_mean
from detectors.mixing import locate_peak
from detectors.picking import PICKER, pick_peak, start_picker
from detectors.scan import SCAN, energy_at, has_news, next_row, offer, steepness
from detectors.survey import Heartbeat

P = dict(full=20.0, floor=0.02, w1=0.09, w2=0.03, wait=0.06, mixw=0.4)
_STATE = record_type(
    scan=SCAN,
    p=record_type(**dict.fromkeys(P, float)),
    picker=PICKER,
    smoother=ROLLING_MEAN,
    second=ROLLING_MEAN,
)


@kernel
def _find_beats(state: Record, leads: Records, history: Records, samples: Samples) -> bool:
    scan = state.scan
    while next_row(scan, leads, history, samples):
        energy = _shannon_energy(energy_at(scan, scan.row), state.p)
        envelope = rolling_mean(state.second, rolling_mean(state.smoother, energy))
        if pick_peak(state.picker, scan.row, envelope):
            _offer_peak(state, leads, history)
    return has_news(scan)


@inlined
def _shannon_energy(energy: float, p: Record) -> float:
    if energy < p.floor:
        return 0.0
    share = min(energy / p.full, 1 / math.e)
    return -share * math.log(share)


@kernel
def _offer_peak(state: Record, leads: Records, history: Records) -> None:
    scan, picker = state.scan, state.picker
    strength = math.sqrt(picker.top / _shannon_energy(1.0, state.p))
    middle = picker.top_row - (state.smoother.length + state.second.length - 2) // 2
    reach = round(0.06 * scan.rate)
    steep = steepness(scan, middle - reach, min(middle + reach, scan.row))
    strength = strength ** (1 - state.p.mixw) * steep**state.p.mixw
    middle -= round(SLOPE_DELAY_S * scan.rate)
    row = float(middle)
    if not (is_hopeless(scan.acceptor, strength) or is_refractory(scan.acceptor, row)):
        row = locate_peak(
            leads, history, middle - round(0.08 * scan.rate), min(middle + reach, scan.row)
        )
    offer(scan, row, strength, steep)


class ShannonDetector(ClassicDetector):
    Settings = ClassicSettings
    suits = "long recordings and many streams: the fastest"
    layout = _STATE
    rules = Rules(threshold=0.62, noise_weight=0.4, early_weight=0.55, search_back=0.5)
    _advance = staticmethod(_find_beats)

    def _restart(self, window: Records, heartbeat: Heartbeat) -> None:
        self._state["p"] = tuple(P.values())
        start_rolling_mean(self._state["smoother"], self._rows(P["w1"]))
        start_rolling_mean(self._state["second"], self._rows(P["w2"]))
        start_picker(self._state["picker"], self._rows(P["wait"]))
