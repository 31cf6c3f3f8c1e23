"""What the intervals alone say of the next one. Times are in ms, at a human's pace."""

import math
from collections import deque
from statistics import median

LONGEST_MS = 3000.0
"""A longer interval is a gap, and says nothing of the rhythm."""
_ODD = 0.15
_FIRST_SPREAD = 0.08
_LEAST_SPREAD_MS = 2.0


class Intervals:
    """Keeps a few simple guesses, and goes by the one that has lately erred least."""

    def __init__(self) -> None:
        self.expected_ms = math.nan
        self.usual_ms = math.nan
        self.spread_ms = math.nan
        """The RMS error of recent expectations, ectopic beats and all."""
        self.scatter_ms = math.nan
        """Their median error, which ignores the odd beat."""
        self.recent: deque[float] = deque(maxlen=9)
        self._errors: deque[float] = deque(maxlen=24)
        self._guesses: list[float] = []
        self._losses = [0.0, 0.0, 0.0, 0.0]

    def add(self, interval_ms: float) -> None:
        if not 0 < interval_ms <= LONGEST_MS:
            return
        if self.recent:
            self._errors.append(abs(interval_ms - self.expected_ms))
            self._losses = [
                0.9 * loss + abs(interval_ms - guess)
                for loss, guess in zip(self._losses, self._guesses, strict=True)
            ]
        self.recent.append(interval_ms)
        self.usual_ms = median(self.recent)
        self._guesses = self._guess()
        self.expected_ms = self._guesses[self._losses.index(min(self._losses))]
        self._measure_errors()

    def _guess(self) -> list[float]:
        last, usual = self.recent[-1], self.usual_ms
        steady = last if abs(last - usual) < _ODD * usual else usual
        made_up = 2 * usual - last if last < (1 - _ODD) * usual else (steady + usual) / 2
        alternating = self.recent[-2] if len(self.recent) > 1 else last
        return [(steady + usual) / 2, steady, made_up, alternating]

    def _measure_errors(self) -> None:
        # Until there are errors to go by, it takes the heart for a fairly irregular one.
        assumed = [_FIRST_SPREAD * self.usual_ms] if len(self._errors) < 8 else []
        errors = [*self._errors, *assumed]
        self.spread_ms = max(math.hypot(*errors) / math.sqrt(len(errors)), _LEAST_SPREAD_MS)
        self.scatter_ms = max(median(errors), _LEAST_SPREAD_MS)
