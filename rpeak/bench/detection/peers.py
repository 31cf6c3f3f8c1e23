"""The offline libraries that the benchmarks compare with, each run with its own defaults."""

import warnings
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.errors import import_extra

Lead = NDArray[np.float64]


def _xqrs(lead: Lead, fs: float) -> Any:
    from wfdb.processing import xqrs_detect

    return xqrs_detect(lead, fs, verbose=False)


def _sleepecg(lead: Lead, fs: float) -> Any:
    return import_extra("sleepecg", "bench").detect_heartbeats(lead, fs)


def _neurokit2(lead: Lead, fs: float) -> Any:
    neurokit2 = import_extra("neurokit2", "bench")
    cleaned = neurokit2.ecg_clean(lead, sampling_rate=fs)
    return neurokit2.ecg_findpeaks(cleaned, sampling_rate=fs)["ECG_R_Peaks"]


def _khamis2016(lead: Lead, fs: float) -> Any:
    """It filters the lead itself."""
    neurokit2 = import_extra("neurokit2", "bench")
    return neurokit2.ecg_findpeaks(lead, sampling_rate=fs, method="khamis2016")["ECG_R_Peaks"]


PEERS: dict[str, Callable[[Lead, float], Any]] = {
    "XQRS": _xqrs,
    "sleepecg": _sleepecg,
    "NeuroKit2": _neurokit2,
    "khamis2016": _khamis2016,
}
_PACKAGES = {
    "XQRS": "wfdb",
    "sleepecg": "sleepecg",
    "NeuroKit2": "neurokit2",
    "khamis2016": "neurokit2",
}


def peer_versions() -> dict[str, str]:
    """Import each peer, so that a missing one is reported before any work is done."""
    with warnings.catch_warnings(action="ignore"):
        for package in _PACKAGES.values():
            import_extra(package, "bench")
    return {peer: version(package) for peer, package in _PACKAGES.items()}


def detect_with_peer(peer: str, lead: Lead, fs: float) -> NDArray[np.int64]:
    """The R peaks that a peer finds in one whole lead, which may hold no NaN."""
    with warnings.catch_warnings(action="ignore"):
        return np.asarray(PEERS[peer](lead, fs), dtype=np.int64)
