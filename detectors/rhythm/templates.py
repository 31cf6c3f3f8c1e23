"""The few shapes that this heart's beats have had of late, and which of them is the usual one."""

import math
from dataclasses import dataclass, field

import numpy as np

from detectors.rhythm import cuts
from detectors.rhythm.cuts import CUT_ROWS, PEAK, QRS_START, SHAPE_MEASURES, SLOPE
from detectors.rhythm.trace import Floats

_MOST_TEMPLATES = 6
_SAME_SHAPE = 0.8
_SURELY_SAME_SHAPE = 0.93
_SLOWEST_BLEND = 0.08
_SEEN_KEPT = 0.95
_STANDING_KEPT = 0.985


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
    pause: float = 0.0
    """The same for the intervals that follow its beats."""
    p_correlation: float = 0.0
    """How like the usual P wave the stretch before its beats is."""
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
        self.usual_likeness = self.usual_shift = 0.0
        self.own = self.commonest = Template(self.cut.copy())
        self._position, self._newest = 0.0, 0
        self._ring = ring
        self._trust = np.full(n_leads, 0.7, np.float32)
        self.by_lead = np.zeros(n_leads, np.float32)
        self._spare_cut = self.cut.copy()
        self._spare_shares = self.shares.copy()

    def likeness(self, position: float, newest: int) -> float | None:
        """How like the usual beat a peak is, by the rows up to `newest`."""
        if self.usual is None:
            return None
        cut, shares = self._spare_cut, self._spare_shares
        cuts.cut_out(self._ring, position, newest, cut)
        cuts.share_out(self._ring, int(position) - 8, cut, self._trust, shares)
        stop = min(CUT_ROWS, PEAK + 1 + math.floor(newest + 0.25 - position))
        return cuts.align(cut, self.usual.cut, shares, stop)[0]

    def sort(self, position: float, newest: int, earliness: float) -> None:
        """Find the template that a whole beat is like, or begin a new one."""
        cut, shares = self.cut, self.shares
        self._position, self._newest = position, newest
        self.own.pause += _rate(self.own) * (earliness - self.own.pause)
        cuts.cut_out(self._ring, position, newest, cut)
        self.clarity = cuts.share_out(self._ring, int(position) - 8, cut, self._trust, shares)
        nearest, shift = self._nearest()
        if nearest and self.nearest_likeness > _SAME_SHAPE - 0.3 * (1 - self.clarity):
            cuts.cut_out(self._ring, position + shift, newest, cut)
            self.compare(cut, nearest.cut, SLOPE, QRS_START, CUT_ROWS)
            cuts.update_trust(self._trust, self.by_lead)
            own = self.own = nearest
        else:
            own = self.own = self._begin_template()
        cuts.describe(cut, shares, self.shape)
        cuts.describe(own.cut, shares, own.shape)
        for template in self.all:
            template.seen *= _SEEN_KEPT
        own.count += 1
        own.seen += 1
        own.earliness += _rate(own) * (earliness - own.earliness)
        if own.seen >= self.commonest.seen:
            self.commonest = own

    def learn(self) -> None:
        """Blend the beat into its template, once all comparisons have been made."""
        cuts.blend(self.own.cut, self.cut, _rate(self.own))

    def compare(
        self, cut: Floats, other: Floats, view: int, start: int, stop: int
    ) -> tuple[float, float, float, float]:
        return cuts.compare(cut, other, self.shares, view, start, stop, self.by_lead)

    def against_commonest(self) -> tuple[float, float, float]:
        """Likeness, correlation and log size. A template's only beat is like nothing."""
        if self.commonest is self.own and self.own.count == 1:
            return 0.0, 0.0, 0.0
        return self.compare(self.cut, self.commonest.cut, SLOPE, QRS_START, CUT_ROWS)[:3]

    def cut_as_usual(self) -> Floats:
        """The beat, lined up with the usual one."""
        if self.own is self.usual:
            return self.cut
        cuts.cut_out(self._ring, self._position + self.usual_shift, self._newest, self._spare_cut)
        return self._spare_cut

    def vouch(self) -> None:
        """Count the latest beat as a heartbeat. Only such beats decide which shape is usual."""
        for template in self.all:
            template.standing *= _STANDING_KEPT
        own = self.own
        # In bigeminy the two shapes are equally common, but the ventricular one is early and wide.
        claim = math.exp(4 * min(0.0, own.earliness + 0.03) - float(own.shape[0]))
        own.standing += claim * (own.count - 1 if not own.standing else 1) ** 0.5
        if own.count > 1 and (self.usual is None or own.standing > self.usual.standing):
            self.usual, self.usual_likeness = own, self.nearest_likeness

    def _nearest(self) -> tuple[Template | None, float]:
        nearest, nearest_shift, best = None, 0.0, -math.inf
        self.nearest_likeness = 0.0
        for template in sorted(self.all, key=lambda each: each is not self.usual):
            likeness, shift = cuts.align(self.cut, template.cut, self.shares, CUT_ROWS)
            if template is self.usual:
                self.usual_likeness, self.usual_shift = likeness, shift
            # The bonus keeps one shape from being split between two templates.
            score = likeness + 0.05 * template.seen * (1 - _SEEN_KEPT)
            if score > best:
                nearest, nearest_shift, best = template, shift, score
                self.nearest_likeness = likeness
            if likeness > _SURELY_SAME_SHAPE:
                break
        return nearest, nearest_shift

    def _begin_template(self) -> Template:
        if len(self.all) == _MOST_TEMPLATES:
            others = (each for each in self.all if each is not self.usual)
            self.all.remove(min(others, key=lambda each: each.seen))
        self.all.append(Template(self.cut.copy()))
        return self.all[-1]


def _rate(template: Template) -> float:
    return max(_SLOWEST_BLEND, 1 / max(1, template.count))
