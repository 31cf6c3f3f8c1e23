"""Reference marks refined offline, since annotators' own jitter by some milliseconds."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from rpeak.evaluation.annotations import Reference
from rpeak.evaluation.scoring import MATCH_WINDOW_S, match

Array = NDArray[np.float64]

_NORMAL_SYMBOLS = list("NLRej")
_BAND_HZ = (3.0, 40.0)
_HALF_BEAT_MS = 70
_LONGEST_SLIDE_MS = 50
_LEAST_CORRELATION = 0.9


class Marks(NamedTuple):
    """One entry for each beat of the reference."""

    positions: Array
    """In samples, with the fraction. A beat that is not refined keeps its annotator's mark."""
    is_refined: NDArray[np.bool_]
    """True for a normal beat that correlates above 0.9 with the record's median beat."""


def refine_marks(signal: ArrayLike, fs: float, reference: Reference) -> Marks:
    """Slide each normal beat over the median beat, in a zero-phase band-pass of the given leads."""
    from scipy.interpolate import CubicSpline
    from scipy.signal import butter, sosfiltfilt

    leads = np.nan_to_num(np.asarray(signal, dtype=float))
    band = butter(2, (_BAND_HZ[0], min(_BAND_HZ[1], 0.45 * fs)), "bandpass", fs=fs, output="sos")
    filtered = sosfiltfilt(band, leads.reshape(len(leads), -1), axis=0)
    positions = reference.beats.astype(float)
    is_refined = np.zeros(len(positions), np.bool_)
    reach_ms = _HALF_BEAT_MS + _LONGEST_SLIDE_MS
    around = np.arange(-reach_ms, reach_ms + 1) * fs / 1000
    is_whole = (positions + around[0] >= 0) & (positions + around[-1] < len(leads))
    is_normal = np.isin(reference.symbols or ["N"] * len(positions), _NORMAL_SYMBOLS)
    normal = np.flatnonzero(is_normal & is_whole)
    if not len(normal):
        return Marks(positions, is_refined)
    curve, moved = CubicSpline(np.arange(len(leads)), filtered), positions[normal]
    # The second pass has a median beat that the marks' jitter no longer blurs.
    for _ in range(2):
        slides_ms, correlations = _slide(curve(moved[:, None] + around))
        moved = moved + slides_ms * fs / 1000
    is_refined[normal] = correlations > _LEAST_CORRELATION
    positions[is_refined] = moved[is_refined[normal]]
    return Marks(positions, is_refined)


def rr_error_ms(marks: Marks, found: ArrayLike, fs: float) -> float | None:
    """RMS error of the intervals between neighbouring refined beats, where both were found."""
    found = np.sort(np.asarray(found, dtype=float))
    whole_marks, whole_found = (
        np.round(each).astype(np.int64) for each in (marks.positions, found)
    )
    mark_index, found_index = match(whole_marks, whole_found, MATCH_WINDOW_S * fs)
    errors = np.full(len(marks.positions), np.nan)
    errors[mark_index] = found[found_index] - marks.positions[mark_index]
    changes = np.diff(np.where(marks.is_refined, errors, np.nan))
    changes = changes[~np.isnan(changes)]
    return float(np.sqrt(np.mean(changes**2)) * 1000 / fs) if len(changes) else None


def _slide(beats: Array) -> tuple[Array, Array]:
    """Each beat's best slide in ms, and its correlation there. `beats` is (beats, ms, leads)."""
    usual = np.median(beats[:, _LONGEST_SLIDE_MS:-_LONGEST_SLIDE_MS], axis=0)
    usual -= usual.mean(axis=0)
    windows = sliding_window_view(beats, len(usual), axis=1)
    energies = np.einsum("bslt,bslt->bs", windows, windows)
    energies -= (windows.sum(axis=3) ** 2).sum(axis=2) / len(usual)
    scales = np.sqrt(np.maximum(energies * np.sum(usual**2), 1e-60))
    correlations = np.einsum("bslt,tl->bs", windows, usual) / scales
    best = correlations[:, 1:-1].argmax(axis=1) + 1
    before, top, after = (correlations[np.arange(len(best)), best + step] for step in (-1, 0, 1))
    fractions = 0.5 * (before - after) / np.minimum(before - 2 * top + after, -1e-12)
    return best - _LONGEST_SLIDE_MS + np.clip(fractions, -1, 1), top
