"""A click through the sound card, placed to the sample on the card's own clock."""

import logging
import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from rpeak.trigger.outputs.base import Output
from streamer.errors import InputError, import_extra

CLICK_S = 0.005
CLICK_HZ = 2000
CLICK_LEVEL = 0.5
LATEST_S = 0.003
BLOCK_FRAMES = 128
_MARGIN_S = 0.003

log = logging.getLogger(__name__)


class _Click(NamedTuple):
    card_s: float
    steady_s: float
    is_asap: bool
    """Such a pulse comes with no notice, and plays as soon as the card can."""


class SoundOutput(Output):
    """A card must have its samples some milliseconds ahead, so it asks for that much notice."""

    def __init__(self, device: str) -> None:
        self._name = f"sound:{device}" if device else "the sound card"
        self._due: deque[_Click] = deque()
        self._missed = 0
        self._rest = np.zeros(0, np.float32)
        try:
            sounddevice = import_extra("sounddevice", "sound")
        except OSError as error:
            raise InputError(
                f"cannot play sound: {error}; on Debian or Ubuntu, install libportaudio2"
            ) from error
        try:
            self._stream = sounddevice.OutputStream(
                device=int(device) if device.isdecimal() else device or None,
                channels=1,
                dtype="float32",
                blocksize=BLOCK_FRAMES,
                latency="low",
                callback=self._fill,
            )
            self._fs, self._latency_s = self._stream.samplerate, self._stream.latency
            self._click = _click(self._fs)
            self._stream.start()
        except (sounddevice.PortAudioError, ValueError) as error:
            raise InputError(
                f"cannot open {self._name}: {error}; 'python -m sounddevice' lists the devices"
            ) from error
        self.notice_s = self._latency_s + BLOCK_FRAMES / self._fs + _MARGIN_S
        self.busy_s = self.notice_s + CLICK_S

    def prepare(self, due_s: float) -> None:
        ahead_s = due_s - time.perf_counter()
        self._due.append(_Click(self._stream.time + ahead_s, due_s, is_asap=ahead_s <= 0))

    def cancel(self) -> None:
        self._due.clear()

    def check(self) -> None:
        if not self._stream.active:
            raise InputError(f"{self._name} has stopped playing, so the trigger has stopped")
        if self._missed:
            self._missed = 0
            log.warning("%s was behind, so a click was left out, not played late", self._name)

    def close(self) -> None:
        if self._due or len(self._rest):
            time.sleep(self.busy_s)
        self._stream.stop()
        self._stream.close()

    def _fill(self, block: Any, frames: int, times: Any, status: object) -> None:
        """PortAudio's callback, which says when this block will be heard."""
        for click in tuple(self._due):
            if times.outputBufferDacTime:
                ahead_s = click.card_s - times.outputBufferDacTime
            else:  # Some host systems keep no time.
                ahead_s = click.steady_s - time.perf_counter() - self._latency_s
            if (start := round(max(0.0, ahead_s) * self._fs)) < frames:
                self._due.clear()
                if click.is_asap or ahead_s >= -LATEST_S:
                    self._rest = np.concatenate([np.zeros(start, np.float32), self._click])
                else:
                    self._missed += 1
        playing, self._rest = self._rest[:frames], self._rest[frames:]
        block.fill(0)
        block[: len(playing), 0] = playing


def _click(fs: float) -> np.ndarray:
    times_s = np.arange(round(CLICK_S * fs)) / fs
    fading = CLICK_LEVEL * (1 - times_s / CLICK_S)
    return (fading * np.cos(2 * np.pi * CLICK_HZ * times_s)).astype(np.float32)
