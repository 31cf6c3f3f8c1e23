"""Read a recording, and find the beats of a whole signal."""

import logging
import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors.base import MAX_LEADS, Peak, as_peaks, without_missing_marks
from detectors.errors import InputError
from detectors.registry import create_detector
from replay.readers import open_recording
from replay.readers.common.assemble import array_blocks
from replay.readers.common.options import Leads
from replay.readers.eeg.mne_raw import is_raw, open_raw
from replay.source import Recording, Source

DEFAULT_DETECTOR = "net"

_log = logging.getLogger(__name__)


def read(
    path: str | os.PathLike[str],
    fs: float | None = None,
    *,
    leads: Leads = None,
    units: str | None = None,
    ecg: str | int | None = None,
) -> Recording:
    """Read a recording of any supported kind: `.signal` `(n, leads)` in mV, `.fs` and `.leads`.

    The rest is for files that do not say enough. `fs` is the rate in Hz. `leads` names channels,
    or numbers them from 0. `units` is V, mV, uV or counts. `ecg` picks one of several recordings
    in a file, such as an Apple Health export, by name or by number from 0.
    """
    source = open_recording(path, fs=fs, leads=leads, units=units, ecg=ecg)
    _log.info("%s", source.description)
    return source.load()


def detect(
    signal: ArrayLike, fs: float | None = None, detector: str = DEFAULT_DETECTOR, **settings: Any
) -> NDArray[np.int64]:
    """Return the index of each R peak in `signal`: `(n, leads)` in mV, or 1-D for one lead.

    `signal` may be an MNE `Raw`, which needs no `fs`. Its ECG channels are taken, or those named
    by the keyword `leads`. Further keywords are the detector's settings.
    """
    source: Source
    if is_raw(signal):
        source = open_raw(signal, settings.pop("leads", None))
        if fs not in (None, source.fs):
            raise InputError(f"fs is {fs!r}, but the Raw's rate is {source.fs:g} Hz; leave fs out")
    elif fs is None:
        raise InputError("fs is missing; give the signal's sampling rate in Hz")
    else:
        samples = as_columns(signal)
        source = Source(
            fs, [""] * samples.shape[1], len(samples), lambda: array_blocks(samples), ""
        )
    running = create_detector(detector, source.fs, len(source.leads), **settings)
    found = [index for block in source.blocks() for index in running.process_to_indices(block)]
    return np.array(found + [peak.sample for peak in running.flush()], np.int64)


def detect_source(source: Source, detector: str, settings: dict[str, Any]) -> list[Peak]:
    """Run a detector over an opened recording, block by block."""
    running = create_detector(detector, source.fs, len(source.leads), **settings)
    peaks = [peak for block in source.blocks() for peak in running.process(block)]
    return as_peaks(peaks + running.flush())


def as_columns(signal: ArrayLike) -> NDArray[np.floating]:
    try:
        samples = np.asanyarray(without_missing_marks(signal))
        if samples.dtype.kind not in "fiu" or np.ma.isMaskedArray(samples):
            samples = np.ma.filled(samples.astype(float, casting="same_kind"), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"signal must be an array of numbers: {error}") from error
    if samples.ndim == 1:
        return samples[:, np.newaxis]
    if samples.ndim != 2 or not 1 <= samples.shape[1] <= MAX_LEADS:
        raise InputError(
            f"signal has shape {samples.shape}; give (n, leads) with 1 to {MAX_LEADS} leads, "
            "transposing it if the leads are its rows"
        )
    return samples
