"""Tell the user, once each, what limits this rig."""

from collections.abc import Callable

from rpeak.trigger.events import INTERVALS, PULSE
from rpeak.trigger.protocol import Protocol
from streamer.wire import Fields

HARMLESS_BURST_S = 0.03
BLINDING_BURST_S = 0.2
"""In a longer burst a whole beat can pass unseen, whatever the offset."""
_USUAL_DECISION_S = 0.04


class Adviser:
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._said: set[str] = set()

    def note_status(self, status: Fields, protocol: Protocol) -> None:
        scale, burst_ms = status.get("time_scale") or 1.0, status.get("burst_ms") or 0.0
        room_s = protocol.offset_s(60 / (status.get("heart_rate_bpm") or 60 / scale))
        bearable_s = max(room_s - _USUAL_DECISION_S * scale, HARMLESS_BURST_S * scale)
        if burst_ms / 1000 > min(bearable_s, BLINDING_BURST_S):
            self._once(
                "burst",
                f"this device delivers {burst_ms:.0f} ms of signal at a time, so it cannot serve a "
                f"trigger at {protocol.when.text}: beats are seen up to that much late, and "
                "pulses that cannot be on time are skipped",
            )
        if status.get("speed") not in (None, 1):
            self._once(
                "speed",
                "the stream is not replayed in real time, so no pulse will go out; replay at "
                "--speed 1, or rehearse with 'rpeak trigger FILE'",
            )

    def note_record(self, record: Fields) -> None:
        if record["kind"] == PULSE and record["basis"] == INTERVALS:
            self._once(
                "intervals",
                f"{record['when']} is too early for the P wave, so pulses go by the intervals: "
                f"they are rough, off by about {record['spread_ms']:.0f} ms",
            )

    def _once(self, subject: str, note: str) -> None:
        if subject not in self._said:
            self._said.add(subject)
            self._say(note)
