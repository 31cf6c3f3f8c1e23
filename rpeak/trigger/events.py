"""What the policy takes and gives. Times are seconds, all on one clock of the caller's choice.

`decided_s` is always the time of the newest sample that something needed.
"""

import math
from dataclasses import dataclass

REASONS = {
    "waiting": "no samples of the stream have come yet",
    "arming": "too few consistent beats so far",
    "disarmed": "the script has not armed it",
    "quality": "the signal is unusable",
    "no_quality": "the worker does not judge the signal's quality; upgrade it",
    "no_beats": "no beats are found",
    "gap": "samples are missing",
    "stalled": "the stream has stalled",
    "worker_lost": "the worker is silent",
    "lost_events": "events were lost on the way",
    "restart": "the stream or its worker started again",
    "error": "the worker reports an error",
    "ended": "the stream has ended",
    "clock": "the stream's clock is not this machine's, or one of them stepped",
    "speed": "the stream does not run in real time",
    "suspended": "this process was held up",
    "late_beat": "the beat was reported late",
    "rate": "the heart rate is outside the limits",
    "label": "the beat is not labelled N",
    "no_label": "the beat's label is overdue",
    "shape": "the beat is unlike the usual one",
    "next_beat": "another beat came first",
    "no_forecast": "there is no forecast sure enough",
    "too_late": "the pulse could not be on time",
    "every": "too few beats since the last pulse",
    "min_interval": "too little time since the last pulse",
    "count": "all pulses have been sent",
    "stopped": "the trigger was stopped",
}
"""Why a beat gets no pulse. The keys stand in logs, so they stay as they are."""

PULSE, SKIP, LANDING = "pulse", "skip", "landing"
BEAT, P_WAVE, INTERVALS = "beat", "p_wave", "intervals"


@dataclass(frozen=True, slots=True)
class Beat:
    decided_s: float
    sample: int
    peak_s: float
    interval_s: float | None
    """Since the beat before. None if there was none, or a gap between them."""
    quality: str
    likeness: float | None
    late: bool = False


@dataclass(frozen=True, slots=True)
class Label:
    decided_s: float
    sample: int
    label: str


@dataclass(frozen=True, slots=True)
class Forecast:
    decided_s: float
    after: int
    peak_s: float | None
    """None withdraws the forecast."""
    spread_ms: float
    basis: str


@dataclass(frozen=True, slots=True)
class Quality:
    decided_s: float
    quality: str


@dataclass(frozen=True, slots=True)
class Status:
    """The state of all that lies between the heart and the policy."""

    decided_s: float
    fault: str
    """A key of `REASONS`, or empty while all is well."""
    time_scale: float = 1.0
    burst_s: float = 0.0
    """How much signal the link delivers at a time."""


Event = Beat | Label | Forecast | Quality | Status


@dataclass(frozen=True, slots=True)
class Decision:
    """Each beat gets one pulse or one skip. A landing is the beat that a forecast pulse was for."""

    kind: str
    time_s: float
    """When the pulse goes out, or would have."""
    decided_s: float
    peak_s: float
    """The R peak, as found or, for a pulse ahead of its beat, as forecast."""
    basis: str = BEAT
    spread_ms: float | None = None
    label: str | None = None
    quality: str | None = None
    reason: str = ""
    latest_s: float = math.inf
    """After this, the pulse is no longer on time."""
