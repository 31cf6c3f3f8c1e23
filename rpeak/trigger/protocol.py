"""What a lab asks for: when in the cycle to fire, on which beats, and how often."""

import math
import numbers
import re
from dataclasses import dataclass

from detectors.errors import InputError

BEATS = ("normal", "all")
MIN_BPM, MAX_BPM = 30.0, 180.0
LONGEST_OFFSET_MS = 3000
_SLOWEST_DECISION_S = 0.15
_WHEN = re.compile(r"(?P<number>[+-]?(\d+\.?\d*|\.\d+)) ?(?P<unit>ms|s|%)", re.ASCII)


@dataclass(frozen=True)
class When:
    """A moment of the cycle: an offset from the R peak, a share of the interval, or `asap`."""

    text: str
    offset_s: float = 0.0
    share: float = 0.0

    @property
    def is_asap(self) -> bool:
        return self.text == "asap"


def parse_when(text: str) -> When:
    cleaned = str(text).strip().lower().replace("\N{MINUS SIGN}", "-")
    if cleaned == "asap":
        return When(cleaned)
    if not (parts := _WHEN.fullmatch(cleaned)):
        raise InputError(f"cannot fire at {text!r}; write asap, 250ms, -50ms or 60%")
    number, unit = float(parts["number"]), parts["unit"]
    if unit == "%":
        if not 0 <= number <= 100:
            raise InputError(f"{cleaned} is outside the cycle; give 0% to 100%")
        return When(cleaned, share=number / 100)
    offset_s = number / 1000 if unit == "ms" else number
    if abs(offset_s) * 1000 > LONGEST_OFFSET_MS:
        raise InputError(f"{cleaned} is outside the cycle; stay within {LONGEST_OFFSET_MS} ms")
    return When(cleaned, offset_s)


@dataclass(frozen=True)
class Protocol:
    """Limits that are None follow the detector's `time_scale`. Given ones hold as they are."""

    when: When
    beats: str = "normal"
    min_bpm: float | None = None
    max_bpm: float | None = None
    every: int = 1
    min_interval_s: float = 0.0
    count: int | None = None
    delay_ms: float = 0.0
    max_spread_ms: float | None = None
    tolerance_ms: float = 3.0
    """How far behind its time a pulse still counts as on time."""

    def __post_init__(self) -> None:
        if self.beats not in BEATS:
            raise InputError(f"beats is {self.beats!r}; choose {' or '.join(BEATS)}")
        for name in ("min_bpm", "max_bpm", "count", "max_spread_ms"):
            if getattr(self, name) is not None:
                self._require(name, 1, is_whole=name == "count")
        self._require("every", 1, is_whole=True)
        for name in ("min_interval_s", "delay_ms", "tolerance_ms"):
            self._require(name, 0)
        if self.min_bpm and self.max_bpm and self.min_bpm >= self.max_bpm:
            raise InputError(
                f"no rate is both over {self.min_bpm:g} and under {self.max_bpm:g} bpm; "
                "swap the limits"
            )

    def offset_s(self, interval_s: float) -> float:
        """From the R peak to the moment of firing, in a cycle of this length."""
        return self.when.offset_s + self.when.share * interval_s - self.delay_ms / 1000

    def may_need_forecast(self, time_scale: float) -> bool:
        soonest_s = self.offset_s(60 / self.bpm_range(time_scale)[1])
        return not self.when.is_asap and soonest_s < _SLOWEST_DECISION_S * time_scale

    def bpm_range(self, time_scale: float) -> tuple[float, float]:
        return self.min_bpm or MIN_BPM / time_scale, self.max_bpm or MAX_BPM / time_scale

    def _require(self, name: str, least: float, is_whole: bool = False) -> None:
        value = getattr(self, name)
        kind = numbers.Integral if is_whole else numbers.Real
        if not isinstance(value, kind) or not least <= float(value) < math.inf:
            what = "a whole number" if is_whole else "a number"
            raise InputError(f"{name} is {value!r}; give {what} of at least {least:g}")
