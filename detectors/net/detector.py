"""The `net` detector: front end, network and decision, joined in one compiled call."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors.base import MIN_FS, Detector, Peak, Samples
from detectors.compiled import compiled
from detectors.errors import InputError
from detectors.net.decision import REFRACTORY_STEPS, decide, new_decider
from detectors.net.filter_design import design_filter
from detectors.net.front_end import new_leads, resample, step_end
from detectors.net.layout import STEP_HZ
from detectors.net.model import read_model
from detectors.net.network import Table, new_state, run_network
from detectors.net.species import TIME_SCALES
from detectors.settings import require_positive, setting

_BLOCK_STEPS = 64
_USUAL_CHUNK_S = 2.0
_NO_TRACE = np.empty((0, 1), np.float32)


class NetDetector(Detector):
    """A small causal network that says, every 8 ms, how long ago the latest R peak was.

    Each lead passes through the same filters, dilated convolutions and gated memory. The leads
    then vote on a weighted mean, so that their number and order do not matter and a poor one is
    outvoted. More layers weigh that mean against the recent rhythm. docs/net.md is the model card.
    """

    @dataclass(frozen=True)
    class Settings:
        max_delay_ms: float | None = setting(
            None, "drop a beat rather than report it later than this after its R peak"
        )
        model: str | None = setting(
            None, "a file from 'rpeak train net'; by default, the shipped one"
        )
        species: str = setting("human", f"whose heart it is: {', '.join(TIME_SCALES)}")

        def __post_init__(self) -> None:
            require_positive(self, "max_delay_ms")
            if self.species not in TIME_SCALES:
                raise InputError(
                    f"setting species is {self.species!r}; choose from {', '.join(TIME_SCALES)}"
                )
            if self.model is not None:
                read_model(self.model)

    suits = "quick and accurate at once: abnormal beats, noise, any leads, no calibration"
    trace_names = ("beat probability",)

    def __init__(self, fs: float, n_leads: int = 1, **settings: Any) -> None:
        super().__init__(fs, n_leads, **settings)
        self.time_scale = TIME_SCALES[self.settings.species]
        self._slowed_fs = self.fs * self.time_scale
        if self._slowed_fs < MIN_FS:
            raise InputError(
                f"fs is {self.fs:g} Hz, too low for species {self.settings.species}; "
                f"record at {math.ceil(MIN_FS / self.time_scale)} Hz or more"
            )
        model = read_model(self.settings.model)
        self._weights = model.weights
        self._sections, self._filter_delay = design_filter(self._slowed_fs, self.time_scale)
        self._leads = new_leads(self.n_leads, False)
        self._state = new_state(self.n_leads)
        self._decider = new_decider(model.thresholds)
        self._max_delay = (self.settings.max_delay_ms or math.inf) * self.fs / 1000
        self._usual_chunk = int(_USUAL_CHUNK_S * self.fs)
        self._found = self._room_for_beats(self._usual_chunk)

    def detect(self, samples: Samples) -> list[Peak]:
        n = len(samples)
        found = self._found if n <= self._usual_chunk else self._room_for_beats(n)
        trace = _NO_TRACE
        if self.tracing:
            trace = self.trace = np.empty((n, 1), np.float32)
        count = _advance(
            samples,
            self.position,
            self._slowed_fs,
            self._sections,
            self._leads,
            self._weights,
            self._state,
            self._decider,
            found,
            trace,
        )
        return self._peaks(found[:count].tolist()) if count else []

    def finish(self) -> list[Peak]:
        """A beat that was waiting for more evidence gets none, so it is judged as it stands."""
        decider = self._decider[0]
        if decider["chance"] < decider["late"] or decider["beat"] == decider["last_beat"]:
            return []
        decider["last_beat"] = decider["beat"]
        end = step_end.py_func(float(decider["beat"]), self._slowed_fs)
        return self._peaks([[end, self.position - 1, float(decider["chance"])]])

    def _peaks(self, found: list[list[float]]) -> list[Peak]:
        peaks = []
        for filtered_peak, decided, chance in found:
            sample = round(filtered_peak - self._filter_delay)
            if 0 <= sample <= decided and decided - sample <= self._max_delay:
                peaks.append(Peak(sample, int(decided), chance))
        return peaks

    def _room_for_beats(self, n_samples: int) -> NDArray[np.float64]:
        # Beats lie nearly a refractory period apart, and the first may be older than the chunk.
        most = n_samples * STEP_HZ / self._slowed_fs / (REFRACTORY_STEPS - 1) + 4
        return np.empty((int(most), 3))


@compiled()
def steps_in(n_samples: int, fs: float) -> int:
    steps = max(int((n_samples - 1) * STEP_HZ / fs) - 1, 0)
    while step_end(float(steps), fs) <= n_samples - 1:
        steps += 1
    return steps


@compiled(error_model="numpy")
def _advance(
    samples: Samples,
    position: int,
    fs: float,
    sections: NDArray[np.float64],
    leads: NDArray[np.void],
    weights: Table,
    state: Table,
    deciders: NDArray[np.void],
    found: NDArray[np.float64],
    trace: Samples,
) -> int:
    """Take a chunk. Write each beat's place, deciding sample and chance to `found`; count them."""
    decider = deciders[0]
    step = steps_in(position, fs)
    room = min(steps_in(position + len(samples), fs) - step, _BLOCK_STEPS)
    inputs = np.empty((room + math.ceil(STEP_HZ / fs), len(leads), 2), np.float32)
    used = traced = count = 0
    while used < len(samples):
        taken, n_steps = resample(
            samples[used:], position + used, step, fs, sections, leads, inputs
        )
        used += taken
        if not n_steps:
            break
        for logits in run_network(inputs[:n_steps], step, weights, state):
            decided = math.ceil(step_end(float(step), fs))
            if len(trace):
                trace[traced : decided - position] = decider.chance
                traced = decided - position
            if decide(decider, logits, step):
                found[count] = step_end(decider.beat, fs), float(decided), decider.chance
                count += 1
            step += 1
    trace[traced:] = decider.chance
    return count
