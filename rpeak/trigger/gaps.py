"""Notice missing samples as they pass."""

import numpy as np

from replay.source import Block

LONGEST_HARMLESS_S = 0.02


class GapWatch:
    """A gap is a stretch in which no lead has a sample, from the moment that it is too long."""

    def __init__(self, fs: float, time_scale: float) -> None:
        self._longest_harmless = LONGEST_HARMLESS_S * time_scale * fs
        self._position = 0
        self._last_known = -1
        self._is_open = False

    def changes(self, block: Block) -> list[tuple[int, bool]]:
        """Each index at which a gap opens (True) or closes (False)."""
        indices = self._position + np.arange(len(block))
        self._position += len(block)
        is_finite = np.isfinite(block)
        if not len(block) or (not self._is_open and is_finite.all()):
            self._last_known = self._position - 1 if len(block) else self._last_known
            return []
        last_known = np.maximum.accumulate(
            np.where(is_finite.any(axis=1), indices, self._last_known)
        )
        is_open = indices - last_known > max(1.0, self._longest_harmless)
        changed = np.flatnonzero(np.diff(is_open, prepend=self._is_open))
        self._last_known, self._is_open = int(last_known[-1]), bool(is_open[-1])
        return list(zip(indices[changed].tolist(), is_open[changed].tolist(), strict=True))
