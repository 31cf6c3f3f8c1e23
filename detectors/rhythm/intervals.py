"""The latest beat intervals, as logarithms of human seconds, so that a ratio is a difference."""

import math
from collections import deque
from itertools import pairwise

from detectors.rhythm.trace import ROW_HZ

_SHORTEST_S, _LONGEST_S = 0.1, 4.0
_RECENT = 8
_KEPT = 32
_SLOW_RATE = 1 / 150
_SUDDEN = 0.17


class Intervals:
    def __init__(self) -> None:
        self.position = -math.inf
        """The latest beat's row."""
        self.logs: deque[float] = deque([0.0], maxlen=_KEPT + 1)
        """Newest first. Until there are two beats, it holds a guess."""
        self.earliness = 0.0
        """The latest interval against the mean of those before it. Below 0 is early."""
        self.unevenness = 0.0
        """The mean change from one interval to the next, in which no change counts for much."""
        self.long_mean = 0.0
        self._long_unevenness = 0.0
        self._count = 0
        self._before_run: float | None = None
        self._run_beats = 0

    def add(self, position: float) -> None:
        seconds = (position - self.position) / ROW_HZ
        self.position = position
        if seconds == math.inf:
            return
        log, logs = math.log(min(_LONGEST_S, max(_SHORTEST_S, seconds))), self.logs
        if not self._count:
            logs.extend([log] * (_RECENT + 1))
            logs.popleft()
        self._count += 1
        change = log - logs[0]
        self.earliness = log - sum(self.latest(_RECENT)) / _RECENT
        self.unevenness += max(0.15, 1 / self._count) * (min(abs(change), 0.3) - self.unevenness)
        self.long_mean += max(_SLOW_RATE, 1 / self._count) * (log - self.long_mean)
        self._long_unevenness += max(0.02, 1 / self._count) * (
            math.log(abs(change) + 0.01) - self._long_unevenness
        )
        self._follow_run(log, change)
        logs.appendleft(log)

    def latest(self, count: int) -> list[float]:
        return list(self.logs)[:count]

    def features(self) -> list[float]:
        """How the latest interval compares with those before, and how regular they were."""
        own, *earlier = self.logs
        earlier = earlier or [own] * _RECENT
        recent, ranked = sorted(earlier[:_RECENT]), sorted(earlier)
        median = (recent[3] + recent[4]) / 2
        steps = [abs(one - other) for one, other in pairwise(earlier)]
        changes, recent_changes = sorted(steps), sorted(steps[: _RECENT - 1])
        skips = sorted(abs(one - other) for one, other in zip(earlier, earlier[2:], strict=False))
        spread = changes[len(changes) // 2]
        quantiles = [ranked[int(share * len(ranked))] for share in (0.1, 0.3, 0.5, 0.7, 0.92)]
        references = [*earlier[:3], median, recent[1], recent[-1], self.long_mean, *quantiles]
        in_run = self._before_run is not None
        return [
            own,
            self.long_mean,
            3 * self.earliness,
            *(math.tanh(2 * (own - reference)) for reference in references),
            *(math.tanh(2 * (log - median)) for log in earlier[:3]),
            math.tanh(8 * (own - earlier[0])),
            math.tanh(8 * (own - median)),
            math.tanh(0.2 * (own - median) / (spread + 0.01)),
            math.log(spread + 0.01),
            math.log(changes[len(changes) // 4] + 0.01),
            math.log(recent_changes[3] + 0.01),
            math.log(skips[len(skips) // 3] + 0.01),
            math.log(quantiles[3] - quantiles[1] + 0.01),
            self._long_unevenness,
            sum(abs(log - own) < 0.05 for log in earlier) / len(earlier),
            sum(abs(log - quantiles[2]) < 0.05 for log in earlier) / len(earlier),
            0.0 if self._before_run is None else math.tanh(2 * (own - self._before_run)),
            math.log(1 + self._run_beats * in_run),
        ]

    def _follow_run(self, log: float, change: float) -> None:
        """A run of premature beats starts suddenly, and lasts until the old pace is back."""
        self._run_beats += 1
        if self._before_run is None:
            if change < -_SUDDEN and self.earliness < -_SUDDEN / 2:
                self._before_run, self._run_beats = min(self.logs[0], log - self.earliness + 0.1), 1
        elif log > self._before_run - _SUDDEN / 2 or change > 2 * _SUDDEN or self._run_beats > 200:
            self._before_run = None
