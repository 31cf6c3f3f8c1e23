"""Events as lines for people."""

from streamer.events import Event
from streamer.text import printable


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
    return printable(text)


def describe_status(event: Event) -> str:
    progress = getattr(event, "progress", None)
    text = f"{event.stream}: {event.state}"
    if event.state == "calibrating" and progress:
        text += f" {progress:.0%}"
    return printable(f"{text} ({event.detail})" if event.detail else text)
