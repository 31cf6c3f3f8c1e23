"""The rules that every detector keeps."""

import gc
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, zip_longest
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors.base import Detector, Peak
from rpeak.conformance.trial import FS, Check, Ecg, Trial, judge, require
from rpeak.evaluation.scoring import match

# A low rate keeps the checks that feed single samples, or minutes of them, quick.
_FS = 200.0
_STRAP_FS = 130.0
_TIMELY_S = 2.0
_MAX_GROWTH_BYTES = 1024
_MAX_SLOWDOWN = 3.0


def causal(trial: Trial) -> None:
    """A peak comes out of the very call that delivers sample `decided`."""
    ecg = _eventful_ecg(trial)
    detector = trial.detector(ecg.fs)
    last = len(ecg.signal) - 1
    given = [(i, peak) for i in range(last + 1) for peak in detector.process(ecg.signal[i : i + 1])]
    given += [(last, peak) for peak in detector.flush()]
    require(given, "no peaks at all")
    for newest, peak in given:
        require(peak.decided == newest, f"{peak} came out when the newest sample was {newest}")
        require(0 <= peak.sample <= newest, f"{peak} lies outside the samples seen so far")


def chunk_invariant(trial: Trial) -> None:
    ecg = _eventful_ecg(trial)
    whole = trial.run(ecg)
    require(whole, "no peaks at all")
    n = len(ecg.signal)
    splits = {
        "one sample at a time": np.arange(1, n),
        "in uneven chunks": np.unique(np.random.default_rng(0).integers(1, n, size=n // 80)),
    }
    for how, cuts in splits.items():
        peaks = trial.run(ecg, _through_one_buffer(ecg.signal, cuts))
        for expected, peak in zip_longest(whole, peaks):
            require(_same(expected, peak), f"{expected} all at once, but {peak} {how}")


def bounded_memory(trial: Trial) -> None:
    """What the detector holds stops growing, whether or not there is a heartbeat."""
    beating = trial.ecg(2 * (trial.settled_s + 60), _FS, heart_rate_bpm=150).signal
    for what, signal in {"an ECG": beating, "a flat line": np.zeros_like(beating)}.items():
        detector = trial.detector(_FS)
        sizes = []
        for chunk in np.array_split(signal, 23):
            detector.process(chunk)
            sizes.append(_size_bytes(detector))
        # Buffers may fill and empty, so the least of the end is set against the most of the start.
        growth = min(sizes[-4:]) - max(sizes[:10])
        require(growth <= _MAX_GROWTH_BYTES, f"it grew by {growth} bytes in a minute of {what}")


def bounded_time(trial: Trial) -> None:
    """An old detector is about as quick as a young one, when the two take turns."""
    signal = trial.ecg(trial.settled_s + 6, _FS).signal
    young, old = trial.detector(_FS), trial.detector(_FS)
    for _ in range(10):
        old.process(signal)
    settled = round(trial.settled_s * _FS)
    young.process(signal[:settled])
    old.process(signal[:settled])
    turns = [
        [_time_s(young, chunk), _time_s(old, chunk)]
        for chunk in np.array_split(signal[settled:], 12)
    ]
    # A busy machine only adds time, so it cannot slow the old detector in nearly every turn.
    slowdown = np.percentile([old_s / young_s for young_s, old_s in turns], 25)
    require(
        slowdown <= _MAX_SLOWDOWN, f"a stream ten times as long is {slowdown:.0f} times as slow"
    )


def nothing_dropped(trial: Trial) -> None:
    """Beats held for calibration come out when it ends, marked late. The rest come in time."""
    ecg = trial.ecg()
    peaks = trial.run(ecg)
    judge(ecg, peaks)
    for peak in peaks:
        time_s, decided_s = peak.sample / ecg.fs, peak.decided / ecg.fs
        held = f"the beat at {time_s:.2f} s was held until {decided_s:.2f} s"
        require(
            decided_s <= max(time_s, trial.calibration_s) + _TIMELY_S,
            f"{held}, though calibration_s is {trial.calibration_s:g}",
        )
        require(peak.late or decided_s <= time_s + _TIMELY_S, f"{held}, but is not marked late")


def ordered(trial: Trial) -> None:
    ecg = _eventful_ecg(trial)
    detector = trial.detector(ecg.fs)
    peaks = detector.process(ecg.signal) + detector.flush()
    require(peaks, "no peaks at all")
    for peak in peaks:
        is_whole = all(isinstance(index, int) for index in (peak.sample, peak.decided))
        require(is_whole, f"{peak} must hold plain ints, which the wire can carry")
        require(0 <= (peak.confidence or 0) <= 1, f"{peak} has a confidence outside 0 to 1")
    for before, peak in pairwise(peaks):
        rises = peak.sample > before.sample and peak.decided >= before.decided
        require(rises, f"{peak} came after {before}")
    require(not detector.flush(), "a second flush() gave peaks again")


def advances(trial: Trial) -> None:
    """Spikes and jumps in gain may cost beats, but every call returns. The suite sees to that."""
    rng = np.random.default_rng(0)
    ecg = trial.ecg(trial.settled_s + 8)
    times_s = np.arange(len(ecg.signal))[:, None] / FS
    for first_s, gap_s, height_mv in (
        (2.34, 2.04, 4),
        (0.3, 2.04, 8),
        (3.5, 1.9, 7),
        (1, 2.4, 1e6),
    ):
        spikes = sum(
            np.exp(-0.5 * ((times_s - first_s - n * gap_s) / 0.006) ** 2) for n in range(3)
        )
        gains = 10 ** rng.uniform(-2, 2, len(times_s))[(times_s / gap_s).astype(int)]
        for signal in (ecg.signal + height_mv * spikes, ecg.signal * gains):
            trial.run(replace(ecg, signal=signal))


def positions(trial: Trial) -> None:
    """Fractions are optional. Where they are given, intervals are no worse for them."""
    ecg = trial.ecg(trial.settled_s + 20, _STRAP_FS)
    peaks = trial.run(ecg)
    for peak in peaks:
        require(0 <= peak.position <= peak.decided, f"{peak} has a position that is not yet seen")
    found = np.array([(peak.sample, peak.position) for peak in peaks]).reshape(-1, 2)
    beat_index, found_index = match(ecg.beats, np.sort(found[:, 0]).astype(np.int64), 0.1 * ecg.fs)
    if len(beat_index) > 2:
        errors = np.diff(found[found_index] - ecg.positions[beat_index, None], axis=0)
        whole_ms, fine_ms = np.sqrt(np.mean(errors**2, axis=0)) * 1000 / ecg.fs
        require(
            fine_ms <= 1.1 * whole_ms,
            f"intervals are {fine_ms:.1f} ms off by position, but only {whole_ms:.1f} by sample",
        )


def independent(trial: Trial) -> None:
    """A worker runs many streams, so two detectors may share no state."""
    ecg, other = trial.ecg(fs=_FS), trial.ecg(fs=_FS, seed=2, heart_rate_bpm=110)
    neighbour = trial.detector(_FS)
    chunks = np.array_split(ecg.signal, 40)

    def in_turns() -> Iterator[NDArray[Any]]:
        for chunk, other_chunk in zip(chunks, np.array_split(other.signal, 40), strict=True):
            neighbour.process(5 * other_chunk)
            yield chunk

    for alone, peak in zip_longest(trial.run(ecg, chunks), trial.run(ecg, in_turns())):
        require(_same(alone, peak), f"{alone} alone, but {peak} beside another stream")


def _eventful_ecg(trial: Trial) -> Ecg:
    """Ectopic beats, noise, a gap, a drop in gain and an end just after a beat."""
    start_s = trial.settled_s
    ecg = trial.ecg(start_s + 12, _FS, ectopic_fraction=0.2, noise_mv=0.03)
    ecg = ecg.silenced((start_s, start_s + 1.3), np.nan)
    ecg.signal[ecg.rows((start_s + 5, start_s + 12))] /= 4
    return replace(ecg, signal=ecg.signal[: ecg.beats[-1] + round(0.06 * _FS)])


def _through_one_buffer(signal: NDArray[Any], cuts: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Chunks as a device driver hands them over: each overwrites the one before."""
    buffer = np.empty(signal.shape, dtype=np.float32)
    for start, stop in pairwise([0, *cuts.tolist(), len(signal)]):
        buffer[: stop - start] = signal[start:stop]
        yield buffer[: stop - start]


def _same(one: Peak | None, other: Peak | None) -> bool:
    if one is None or other is None:
        return False
    gaps = ((one.confidence or 0) - (other.confidence or 0), one.position - other.position)
    is_close = all(abs(gap) < 1e-3 for gap in gaps)
    return is_close and (one.sample, one.decided, one.late) == (
        other.sample,
        other.decided,
        other.late,
    )


def _size_bytes(root: object) -> int:
    """The size of everything that an object holds, leaving out code."""
    seen: dict[int, object] = {}
    pending = [root]
    while pending:
        item = pending.pop()
        if id(item) in seen or isinstance(item, type | ModuleType | FunctionType):
            continue
        seen[id(item)] = item
        pending += [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item)
    return sum(map(sys.getsizeof, seen.values()))


def _time_s(detector: Detector, chunk: NDArray[Any]) -> float:
    start = time.perf_counter()
    detector.process(chunk)
    return time.perf_counter() - start


CHECKS = [
    Check("causal", causal),
    Check("chunk-invariant", chunk_invariant),
    Check("bounded memory", bounded_memory),
    Check("bounded time", bounded_time, (1,)),
    Check("nothing dropped at the start", nothing_dropped, (1, 2, 12)),
    Check("ordered", ordered),
    Check("position", positions),
    Check("advances", advances),
    Check("streams share no state", independent, (2,)),
]
