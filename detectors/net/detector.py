"""The `net` detector: front end, network and decision, then placement."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from detectors.base import MIN_FS, Detector, Peak, Samples, as_samples
from detectors.errors import InputError
from detectors.net.context.opinion import CHANCE
from detectors.net.decision import decide, new_decider
from detectors.net.filter_design import design_filter
from detectors.net.front_end import most_steps, new_leads, resample, step_end
from detectors.net.layout import STEP_HZ
from detectors.net.model import read_model
from detectors.net.network import WORK_ROWS, new_state, new_table, run_network
from detectors.net.species import TIME_SCALES
from detectors.placement.placer import Placer
from detectors.settings import require_positive, setting

_USUAL_STEPS = 64
_MOST_STEPS = 512
"""A longer chunk is taken in pieces."""


class _Room:
    """Space to work out a chunk of up to `n_samples`."""

    def __init__(self, n_samples: int, fs: float, n_leads: int) -> None:
        n_steps = most_steps(n_samples, fs)
        self.n_samples = n_samples
        self.inputs = np.empty((n_steps, n_leads, 2), np.float32)
        self.logits, self.notes = new_table(WORK_ROWS * n_steps), new_table(n_steps + 1)
        self.found = np.empty((n_steps, 3))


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
        model, self._weights = read_model(self.settings.model)
        self._opinion = model.opinion
        self._sections, self._filter_delay = design_filter(self._slowed_fs, self.time_scale)
        self._leads = new_leads(self.n_leads, is_guarded=len(model.opinion) > 0)
        self._state = new_state(self.n_leads)
        self._decider = new_decider(model.thresholds, self.n_leads)
        self._placer = Placer(self.fs, self.n_leads, self.time_scale)
        self._max_delay = (self.settings.max_delay_ms or math.inf) * self.fs / 1000
        self._step = 0
        self._room = self._new_room(_USUAL_STEPS)

    def detect(self, samples: Samples) -> list[Peak]:
        n = len(samples)
        if self.tracing:
            self.trace = np.empty((n, 1), np.float32)
        if n <= self._room.n_samples:
            return self._advance(samples, 0, self._room)
        room = self._new_room(min(most_steps(n, self._slowed_fs), _MOST_STEPS))
        pieces = ((samples[at : at + room.n_samples], at) for at in range(0, n, room.n_samples))
        return [peak for piece, at in pieces for peak in self._advance(piece, at, room)]

    def finish(self) -> list[Peak]:
        """A beat that was waiting for more evidence gets none, so it is judged as it stands."""
        decider = self._decider[0][0]
        if decider["chance"] < decider["late"] or decider["beat"] == decider["last_beat"]:
            return []
        decider["last_beat"] = decider["beat"]
        beat = self._mark(float(decider["beat"])), self.position - 1, float(decider["chance"])
        return self._placed(as_samples([], self.n_leads), [beat])

    def _advance(self, samples: Samples, offset: int, room: _Room) -> list[Peak]:
        """Take the piece that starts `offset` samples into the chunk."""
        step, inputs, position = self._step, room.inputs, self.position + offset
        count = resample(
            samples, position, step, self._slowed_fs, self._sections, self._leads, inputs
        )
        if self.tracing:
            chance_before = self._decider[0]["chance"].copy()
        n_found = 0
        if count:
            self._step += count
            run_network(inputs, count, step, self._weights, self._state, room.logits)
            n_found = decide(
                *self._decider,
                self._opinion,
                inputs,
                room.logits,
                count,
                step,
                room.notes,
                room.found,
            )
        if self.tracing and self.trace is not None:
            ends = np.ceil(self._end(step + np.arange(count))) - position
            chances = np.concatenate([chance_before, room.notes[:count, CHANCE]])
            steps_done = np.searchsorted(ends, np.arange(len(samples)), side="right")
            self.trace[offset : offset + len(samples), 0] = chances[steps_done]
        if not n_found:
            self._placer.process(samples)
            return []
        found = room.found[:n_found].tolist()
        beats = [(self._mark(beat), math.ceil(self._end(at)), chance) for beat, at, chance in found]
        return self._placed(samples, beats)

    def _placed(self, samples: Samples, beats: list[tuple[float, int, float]]) -> list[Peak]:
        rows = np.array([beat for beat in beats if 0 <= round(beat[0]) <= beat[1]]).reshape(-1, 3)
        self._placer.process(samples, rows)
        return [
            Peak(round(position), int(decided), chance, position=position)
            for position, decided, chance in rows.tolist()
            if decided - round(position) <= self._max_delay
        ]

    def _mark(self, beat: float) -> float:
        return self._end(beat) - self._filter_delay

    def _end(self, step: Any) -> Any:
        return step_end.py_func(step, self._slowed_fs)

    def _new_room(self, n_steps: int) -> _Room:
        return _Room(int(n_steps * self._slowed_fs / STEP_HZ), self._slowed_fs, self.n_leads)
