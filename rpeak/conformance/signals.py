"""Signals on which heartbeat detectors are known to fail."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpeak.conformance.trial import FS, Check, Ecg, Stretch, Trial, Violation, judge, require

_RESUME_S = 2.0
_GAIN_RECOVERY_S = 5.0
_BURST_RECOVERY_S = 3.0
_BURST_MV = 15.0


def flat_line(trial: Trial) -> None:
    for level_mv in (0.0, 1.7, np.nan):
        signal = np.full((round(2 * trial.settled_s * FS), trial.n_leads), level_mv)
        trial.expect_beats(Ecg(signal, FS, np.empty(0)))


def flat_start(trial: Trial) -> None:
    ecg = trial.ecg(2 * trial.settled_s + 8)
    stretch = (0, ecg.lull_after(trial.settled_s))
    _expect_silence(trial, ecg.silenced(stretch, 0.0), stretch)


def asystole(trial: Trial) -> None:
    seconds = trial.settled_s + 24
    ecg = trial.ecg(seconds, noise_mv=0.02)
    noise = ecg.signal - trial.ecg(seconds, noise_mv=0, wander_mv=0).signal
    stretch = _between_beats(ecg, trial.settled_s, 15)
    _expect_silence(trial, ecg.silenced(stretch, noise[ecg.rows(stretch)]), stretch)


def stuck(trial: Trial, level_mv: float | None) -> None:
    """The recorder repeats one value: `level_mv`, or else the last that it read."""
    ecg = trial.ecg(trial.settled_s + 14)
    stretch = _between_beats(ecg, trial.settled_s, 5)
    values = ecg.signal[ecg.rows(stretch).start] if level_mv is None else level_mv
    _expect_silence(trial, ecg.silenced(stretch, values), stretch)


def missing(trial: Trial, value: float) -> None:
    """No samples for a while, after which the baseline is elsewhere."""
    ecg = trial.ecg(trial.settled_s + 14)
    stretch = _between_beats(ecg, trial.settled_s, 5)
    ecg.signal[ecg.rows(stretch).stop :] += 1.0
    _expect_silence(trial, ecg.silenced(stretch, value), stretch)


def changed(trial: Trial, change: Callable[[NDArray[Any]], NDArray[Any]]) -> None:
    ecg = trial.ecg()
    trial.expect_same_beats(ecg, change(ecg.signal))


def hum(trial: Trial, mains_hz: float) -> None:
    ecg = trial.ecg()
    phases = 2 * np.pi * mains_hz * np.arange(len(ecg.signal))[:, None] / ecg.fs
    trial.expect_same_beats(ecg, ecg.signal + 0.5 * np.sin(phases + np.arange(trial.n_leads)))


def dead_lead(trial: Trial, value: float) -> None:
    for lead in (0, 1):
        ecg = trial.ecg()
        ecg.signal[:, lead] = value
        trial.expect_beats(ecg)


def dying_lead(trial: Trial) -> None:
    for lead in (0, 1):
        ecg = trial.ecg(trial.settled_s + 11)
        start_s = ecg.lull_after(trial.settled_s)
        ecg.signal[round(start_s * ecg.fs) :, lead] = 0.0
        _expect_recovery(trial, ecg, (start_s, start_s + _GAIN_RECOVERY_S))


def gain_drop(trial: Trial) -> None:
    ecg = trial.ecg(trial.settled_s + 12)
    start_s = ecg.lull_after(trial.settled_s)
    ecg.signal[round(start_s * ecg.fs) :] /= 4
    _expect_recovery(trial, ecg, (start_s, start_s + _GAIN_RECOVERY_S))


def burst(trial: Trial) -> None:
    ecg = trial.ecg(trial.settled_s + 11)
    start_s = ecg.lull_after(trial.settled_s)
    _add_artefact(ecg, (start_s, start_s + 1), _BURST_MV)
    _expect_recovery(trial, ecg, (start_s, start_s + 1 + _BURST_RECOVERY_S))


def burst_in_calibration(trial: Trial) -> None:
    ecg = trial.ecg(trial.settled_s + 10)
    _add_artefact(ecg, (1, 2), _BURST_MV)
    _expect_recovery(trial, ecg, (0, max(trial.calibration_s, 2) + _GAIN_RECOVERY_S))


def noise_through_calibration(trial: Trial) -> None:
    """Nothing of use in the whole window, so the detector is given time to calibrate again."""
    noisy_s = max(trial.calibration_s, 5)
    recovered_s = noisy_s + trial.calibration_s + _GAIN_RECOVERY_S
    ecg = trial.ecg(recovered_s + 6)
    _add_artefact(ecg, (0, noisy_s), 5.0)
    _expect_recovery(trial, ecg, (0, recovered_s))


def wild_sample(trial: Trial) -> None:
    ecg = trial.ecg(trial.settled_s + 10)
    start_s = ecg.lull_after(trial.settled_s)
    ecg.signal[round(start_s * ecg.fs)] = 1e6
    _expect_recovery(trial, ecg, (start_s, start_s + _BURST_RECOVERY_S))


def narrow_qrs(trial: Trial) -> None:
    ecg = trial.ecg()
    ages_s = (np.arange(len(ecg.signal))[:, None] - ecg.positions) / ecg.fs
    qrs = np.interp(ages_s, [-0.015, -0.008, 0, 0.009, 0.015], [0, -0.1, 1, -0.2, 0])
    beats = (qrs + 0.2 * np.exp(-(((ages_s - 0.25) / 0.06) ** 2))).sum(axis=1, keepdims=True)
    noise = np.random.default_rng(0).normal(0, 0.01, ecg.signal.shape)
    trial.expect_beats(replace(ecg, signal=beats + noise))


def on_the_rail(trial: Trial) -> None:
    """Only the top of each R wave is within the converter's range."""
    ecg = trial.ecg()
    trial.expect_beats(replace(ecg, signal=np.maximum(ecg.signal, 0.4 * ecg.signal.max())))


def plain(trial: Trial, **options: Any) -> None:
    """Every beat of an undisturbed signal, made with these options for the simulator."""
    trial.expect_beats(trial.ecg(**options))


def empty_chunks(trial: Trial) -> None:
    require(trial.detector().flush() == [], "flush() gave peaks before any sample")
    ecg = trial.ecg()
    chunks: list[Any] = []
    for chunk in np.array_split(ecg.signal, 7):
        chunks += [chunk[:0], chunk, []]
    judge(ecg, trial.run(ecg, chunks))


def integers(trial: Trial) -> None:
    ecg = trial.ecg()
    counts = np.round(200 * ecg.signal + 1024).astype(np.int16)
    trial.expect_beats(replace(ecg, signal=counts[:, 0] if trial.n_leads == 1 else counts))


def wrong_leads(trial: Trial) -> None:
    try:
        trial.detector().process(np.zeros((100, trial.n_leads + 1)))
    except ValueError as error:
        require("lead" in str(error), f"the error does not mention leads: {error}")
    else:
        raise Violation(f"it took {trial.n_leads + 1} leads without an error")


def _between_beats(ecg: Ecg, start_s: float, length_s: float) -> Stretch:
    """A stretch of at least `length_s` whose edges cut no wave."""
    start_s = ecg.lull_after(start_s)
    return start_s, ecg.lull_after(start_s + length_s - 0.5)


def _expect_silence(trial: Trial, ecg: Ecg, stretch: Stretch) -> None:
    """No false beat anywhere, the stretch's edges included, and every beat from soon after it."""
    trial.expect_beats(ecg, may_miss=(stretch[1], stretch[1] + _RESUME_S))


def _expect_recovery(trial: Trial, ecg: Ecg, upset: Stretch) -> None:
    # A filter's delay can place an artefact's false beat a little before the artefact.
    trial.expect_beats(ecg, may_miss=upset, may_add=(upset[0] - 0.1, upset[1]))


def _add_artefact(ecg: Ecg, stretch: Stretch, height_mv: float) -> None:
    """Add noise that shares the QRS complex's band, below about 25 Hz, to every lead."""
    part = ecg.signal[ecg.rows(stretch)]
    white = np.random.default_rng(0).standard_normal(part.shape)
    window = np.hanning(round(0.04 * ecg.fs))
    noise = np.apply_along_axis(np.convolve, 0, white, window, mode="same")
    part += height_mv * noise / np.abs(noise).max(axis=0)


CHECKS = [
    Check("flat line", flat_line),
    Check("flat line, then beats", flat_start),
    Check("15 s of asystole", asystole),
    Check("stuck at the last value", partial(stuck, level_mv=None)),
    Check("stuck at 5 mV", partial(stuck, level_mv=5.0)),
    Check("NaN stretch", partial(missing, value=np.nan)),
    Check("infinite stretch", partial(missing, value=np.inf), (2,)),
    Check("inverted", partial(changed, change=np.negative)),
    Check("raw counts with an offset", partial(changed, change=lambda mv: 1000 * mv + 32768)),
    Check("volts", partial(changed, change=lambda mv: mv / 1000)),
    Check("50 Hz hum", partial(hum, mains_hz=50)),
    Check("60 Hz hum", partial(hum, mains_hz=60)),
    Check("one lead flat", partial(dead_lead, value=0.0), (2, 12)),
    Check("one lead NaN", partial(dead_lead, value=np.nan), (2, 12)),
    Check("one lead dies midway", dying_lead, (2, 12)),
    Check("fourfold drop in gain", gain_drop),
    Check("15 mV burst", burst),
    Check("burst in calibration", burst_in_calibration),
    Check("noise throughout calibration", noise_through_calibration),
    Check("T waves as tall as R", partial(plain, t_height=1.0)),
    *(
        Check(f"{bpm} beats a minute", partial(plain, heart_rate_bpm=bpm, rate_variation=0))
        for bpm in (30, 120, 200, 300)
    ),
    *(Check(f"sampled at {fs:g} Hz", partial(plain, fs=fs)) for fs in (100, 130, 257.3, 2000)),
    Check("5 s recording", partial(plain, seconds=5)),
    Check("empty chunks", empty_chunks),
    Check("integer input", integers),
    Check("wrong number of leads", wrong_leads),
    Check("one wild sample", wild_sample, is_advice=True),
    Check("QRS of 30 ms", narrow_qrs, is_advice=True),
    Check("baseline on the rail", on_the_rail, (1,), is_advice=True),
]
