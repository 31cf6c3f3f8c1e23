"""The few shapes that this heart's beats have had of late, and which of them is the usual one."""

import math
from dataclasses import dataclass, field

import numpy as np

from detectors.rhythm import cuts
from detectors.rhythm.cuts import CUT_ROWS, PEAK, QRS_START, SHAPE_MEASURES, SLOPE
from detectors.rhythm.trace import Floats

_MOST_TEMPLATES = 6
_SAME_SHAPE = 0.8
_SLOWEST_BLEND = 0.08
_SEEN_KEPT = 0.95
_STANDING_KEPT = 0.985
_TRUST_RATE = 0.25


@dataclass(slots=True, eq=False)
class Template:
    """The running mean of the beats of one shape."""

    cut: Floats
    count: int = 0
    seen: float = 0.0
    """Its beats, the older the less."""
    standing: float = 0.0
    """Its claim to be the usual beat: its beats on a usable signal, if narrow and on time."""
    earliness: float = 0.0
    """The mean log ratio of its beats' intervals to the usual interval."""
    shape: Floats = field(default_factory=lambda: np.zeros(SHAPE_MEASURES, np.float32))


class Templates:
    """Sorts beats by shape. The attributes describe the latest beat that `sort` was given."""

    def __init__(self, ring: Floats) -> None:
        n_leads = ring.shape[1]
        self.all: list[Template] = []
        self.usual: Template | None = None
        self.cut = np.zeros((len(cuts.VIEWS), n_leads, CUT_ROWS), np.float32)
        self.shape = np.zeros(SHAPE_MEASURES, np.float32)
        self.shares = np.full(n_leads, 1 / n_leads, np.float32)
        self.clarity = 0.0
        self.nearest_likeness = 0.0
        self.own = Template(self.cut.copy())
        self._ring = ring
        self._trust = np.full(n_leads, 0.7, np.float32)
        self._by_lead = np.zeros(n_leads, np.float32)
        self._early_cut = self.cut.copy()
        self._early_shares = self.shares.copy()

    def likeness(self, position: float, newest: int) -> float | None:
        """How like the usual beat a peak is, by the rows up to `newest`."""
        if self.usual is None:
            return None
        cut, shares = self._early_cut, self._early_shares
        cuts.cut_out(self._ring, position, newest, cut)
        cuts.share_out(self._ring, int(position) - 8, cut, self._trust, shares)
        stop = min(CUT_ROWS, PEAK + 1 + math.floor(newest + 0.25 - position))
        return cuts.align(cut, self.usual.cut, shares, stop)[0]

    def sort(self, position: float, newest: int, earliness: float) -> None:
        """Add a whole beat to the template that it is like, or begin a new one."""
        cut, shares = self.cut, self.shares
        cuts.cut_out(self._ring, position, newest, cut)
        self.clarity = cuts.share_out(self._ring, int(position) - 8, cut, self._trust, shares)
        cuts.describe(cut, shares, self.shape)
        nearest, shift = self._nearest()
        if nearest and self.nearest_likeness > _SAME_SHAPE - 0.25 * (1 - self.clarity):
            cuts.cut_out(self._ring, position + shift, newest, cut)
            cuts.compare(cut, nearest.cut, shares, SLOPE, QRS_START, CUT_ROWS, self._by_lead)
            self._trust += _TRUST_RATE * (np.maximum(self._by_lead, 0.1) - self._trust)
            self.own = nearest
        else:
            self.own = self._begin_template()
        for template in self.all:
            template.seen *= _SEEN_KEPT
        own = self.own
        own.count += 1
        own.seen += 1
        rate = max(_SLOWEST_BLEND, 1 / own.count)
        own.earliness += rate * (earliness - own.earliness)
        cuts.blend(own.cut, cut, rate)
        cuts.describe(own.cut, shares, own.shape)

    def vouch(self) -> None:
        """Count the latest beat as a heartbeat. Only such beats decide which shape is usual."""
        for template in self.all:
            template.standing *= _STANDING_KEPT
        own = self.own
        # In bigeminy the two shapes are equally common, but the ventricular one is early and wide.
        claim = math.exp(4 * min(0.0, own.earliness + 0.03) - float(own.shape[0]))
        own.standing += claim * (own.count - 1 if not own.standing else 1) ** 0.5
        if own.count > 1 and (self.usual is None or own.standing > self.usual.standing):
            self.usual = own

    def _nearest(self) -> tuple[Template | None, float]:
        nearest, nearest_shift, best = None, 0.0, -math.inf
        self.nearest_likeness = 0.0
        for template in self.all:
            likeness, shift = cuts.align(self.cut, template.cut, self.shares, CUT_ROWS)
            # The bonus keeps one shape from being split between two templates.
            score = likeness + 0.05 * template.seen * (1 - _SEEN_KEPT)
            if score > best:
                nearest, nearest_shift, best = template, shift, score
                self.nearest_likeness = likeness
        return nearest, nearest_shift

    def _begin_template(self) -> Template:
        if len(self.all) == _MOST_TEMPLATES:
            others = (each for each in self.all if each is not self.usual)
            self.all.remove(min(others, key=lambda each: each.seen))
        self.all.append(Template(self.cut.copy()))
        return self.all[-1]
