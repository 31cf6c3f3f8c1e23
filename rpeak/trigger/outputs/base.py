"""What every output is."""

from streamer.wire import Fields


class Output:
    """Its methods are called on the thread that times the pulses, so none may block."""

    notice_s = 0.0
    """How long before a pulse it must be told, through `prepare`."""
    busy_s = 0.0
    """How long after a pulse it can take no other."""

    def prepare(self, due_s: float) -> None:
        """A pulse will go out at this time of `time.perf_counter`."""

    def cancel(self) -> None:
        """The prepared pulse will not go out after all."""

    def send(self, pulse: Fields) -> None:
        """The pulse is now."""

    def check(self) -> None:
        """Raise if the output has failed."""

    def close(self) -> None:
        """Leave the device at rest."""


def marker_text(pulse: Fields) -> str:
    return f"pulse/{pulse['stream']}/{pulse['when']}"
