"""Events as lines for people."""

from streamer.events import Event
from streamer.text import printable

_LABELS = {"N": "usual", "S": "premature", "V": "ventricular", "Q": "cannot tell"}


def describe_peak(event: Event) -> str:
    rate = f"{60_000 / event.rr_ms:3.0f}" if event.rr_ms else "  -"
    delay_ms = (event.decided - event.sample) * 1000 / event.fs
    text = (
        f"{event.stream} {event.detector}  beat at {event.sample / event.fs:8.3f} s  {rate} bpm  "
        f"decided {delay_ms:4.0f} ms after R"
    )
    if event.late:
        text += "  late"
    elif hasattr(event, "latency_ms"):
        text += f"  latency {event.latency_ms:.2f} ms"
    return printable(text + _doubt(event, "  "))


def describe_label(event: Event) -> str:
    meaning = _LABELS.get(event.label, "unknown")
    text = f"{event.stream} {event.detector}  label   {event.sample / event.fs:8.3f} s"
    return printable(f"{text}  {event.label} ({meaning}){_doubt(event, '  ')}")


def describe_forecast(event: Event) -> str:
    text = f"{event.stream} {event.detector}  forecast"
    if event.position is None:
        return printable(f"{text} withdrawn")
    spread = f"give or take {event.spread_ms:.0f} ms"
    return printable(f"{text}{event.position / event.fs:8.3f} s  {spread}, by {event.basis}")


def describe_status(event: Event) -> str:
    progress = getattr(event, "progress", None)
    text = f"{event.stream}: {event.state}"
    if event.state == "calibrating" and progress:
        text += f" {progress:.0%}"
    if event.state not in ("calibrating", "stalled", "ended"):
        text += _doubt(event, ", ")
    return printable(f"{text} ({event.detail})" if event.detail else text)


def _doubt(event: Event, separator: str) -> str:
    quality = getattr(event, "quality", None)
    return "" if quality in (None, "good") else f"{separator}signal {quality}"
