"""Beats as a Lab Streaming Layer marker stream, for LabRecorder to file beside other signals."""

import time
from typing import Self

from replay.devices.lsl import import_pylsl, unix_minus_lsl_s
from streamer.events import Event

_LAST_DELIVERY_S = 0.2


class MarkerOutlet:
    """Each marker reads `R/<stream>/<detector>`, and is stamped at its R peak."""

    def __init__(self, name: str) -> None:
        self._pylsl = pylsl = import_pylsl()
        # The source id lets a recorder carry on when this outlet restarts.
        info = pylsl.StreamInfo(name, "Markers", 1, pylsl.IRREGULAR_RATE, "string", f"rpeak-{name}")
        self._outlet = pylsl.StreamOutlet(info)

    def push(self, peak: Event) -> None:
        self.mark(f"R/{peak.stream}/{peak.detector}", peak.t_ns)

    def mark(self, text: str, t_ns: int) -> None:
        self._outlet.push_sample([text], t_ns / 1e9 - unix_minus_lsl_s(self._pylsl))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # LSL sends from a thread of its own, and has no way to wait for it.
        if self._outlet.have_consumers():
            time.sleep(_LAST_DELIVERY_S)
        del self._outlet
