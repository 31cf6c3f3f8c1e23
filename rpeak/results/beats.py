"""Find one recording's beats, with the intervals between them."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from replay.source import Block, Source
from rpeak.api import detect_source

_LONGEST_HARMLESS_GAP_S = 0.05
"""No beat can hide in a shorter gap."""


@dataclass(frozen=True)
class Beats:
    """One recording's result. NaN stands where a value is unknown."""

    title: str
    fs: float
    leads: list[str]
    samples: NDArray[np.int64]
    rr_ms: NDArray[np.float64]
    confidence: NDArray[np.float64]

    @property
    def times_s(self) -> NDArray[np.float64]:
        return self.samples / self.fs

    @property
    def heart_rate_bpm(self) -> NDArray[np.float64]:
        return 60_000 / self.rr_ms


def find_beats(title: str, source: Source, detector: str, settings: dict[str, Any]) -> Beats:
    gaps = _GapFinder(_LONGEST_HARMLESS_GAP_S * source.fs)
    watched = dataclasses.replace(source, blocks=lambda: map(gaps.note, source.blocks()))
    peaks = detect_source(watched, detector, settings)
    samples = np.array([peak.sample for peak in peaks], dtype=np.int64)
    rr_ms = np.diff(samples, prepend=np.nan) * 1000 / source.fs
    # A beat may have been lost in a gap, so no interval spans one.
    rr_ms[np.diff(np.searchsorted(gaps.ends, samples, side="right"), prepend=0) > 0] = np.nan
    confidence = np.array([peak.confidence for peak in peaks], dtype=np.float64)
    return Beats(title, source.fs, source.leads, samples, rr_ms, confidence)


class _GapFinder:
    """Notes the first sample after each long stretch in which no lead has any."""

    def __init__(self, longest_harmless: float) -> None:
        self.ends: list[int] = []
        self._longest_harmless = longest_harmless
        self._position = 0
        self._last_known = -1

    def note(self, block: Block) -> Block:
        known = self._position + np.flatnonzero(np.isfinite(block).any(axis=1))
        self._position += len(block)
        if len(known):
            missing = np.diff(known, prepend=self._last_known) - 1
            self.ends += known[missing > self._longest_harmless].tolist()
            self._last_known = int(known[-1])
        return block
