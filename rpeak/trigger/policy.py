"""The policy: events in, pulses and skips out. It reads no clock and touches nothing."""

import math
from collections import deque
from dataclasses import dataclass, replace

from detectors.rhythm.findings import NORMAL
from detectors.rhythm.forecast import P_WAVE_HORIZON_MS, TRUSTED_SPREAD_MS
from rpeak.trigger.events import (
    LANDING,
    P_WAVE,
    PULSE,
    SKIP,
    Beat,
    Decision,
    Event,
    Forecast,
    Label,
    Quality,
    Status,
)
from rpeak.trigger.gate import Gate, is_alike
from rpeak.trigger.protocol import Protocol

# These are a human heart's, and scale with `time_scale`.
LATEST_ASAP_S = 0.12
"""Later than this after the R peak, a pulse would near the T wave."""
LABEL_DUE_S = 0.1
ROUGH_SPREAD_MS = 60.0
"""The limit for offsets too early for the P wave. It still keeps out most irregular rhythms."""
SETTLED_S = 0.006
"""So near its time a pulse is no longer moved, since live the news might not have come yet."""

LINK_SLACK_S = 0.03


@dataclass(slots=True)
class _Plan:
    pulse: Decision
    beat_number: int
    label_due_s: float = math.inf


class Policy:
    """Call `take` with each event, and `advance` once the time is `due_s`.

    A pulse is decided `notice_s` before its time, for outputs that need to know ahead.
    """

    def __init__(self, protocol: Protocol, notice_s: float = 0.0) -> None:
        self.protocol = protocol
        self.is_enabled = True
        self.pulses = 0
        self._notice_s = notice_s
        self._gate = Gate()
        self._beat_number = 0
        self._decision_times_s: deque[float] = deque(maxlen=8)
        self._last_pulse = (-math.inf, -math.inf)
        """Its beat's number, and its time."""
        self._behind: _Plan | None = None
        """The pulse that is to follow the newest beat."""
        self._ahead: _Plan | None = None
        """The pulse that a forecast has set for the coming beat."""
        self._sent_ahead: Decision | None = None
        self._why_none_ahead = "no_forecast"

    @property
    def due_s(self) -> float:
        plans = (plan for plan in (self._behind, self._ahead) if plan)
        return min((plan.pulse.time_s - self._notice_s for plan in plans), default=math.inf)

    @property
    def is_done(self) -> bool:
        return self.pulses >= (self.protocol.count or math.inf)

    def holding(self, now_s: float) -> str:
        """Why no pulse may go out at present, or an empty string."""
        if self.is_done:
            return "count"
        return self._gate.holding(self.protocol, now_s) or ("" if self.is_enabled else "disarmed")

    def change(self, protocol: Protocol) -> list[Decision]:
        """Go on under another protocol. What was planned under the old one is withdrawn."""
        has_moved, self.protocol = protocol.when != self.protocol.when, protocol
        return self.withdraw("disarmed") if has_moved else []

    def take(self, event: Event, now_s: float) -> list[Decision]:
        """Take an event as it arrives. Only skips and landings come of that, never a pulse."""
        match event:
            case Beat():
                return self._take_beat(event, now_s)
            case Label():
                return self._take_label(event)
            case Forecast():
                self._take_forecast(event, now_s)
                return []
            case Quality():
                self._gate.note_quality(event.quality)
            case Status():
                self._gate.note_status(event)
        reason = self._gate.holding(self.protocol, now_s)
        return self.withdraw(reason) if reason else []

    def advance(self, now_s: float) -> list[Decision]:
        """Decide the pulse that is due, if there is one."""
        if (plan := self._behind) and now_s >= plan.pulse.time_s - self._notice_s:
            self._behind = None
            reason = self._objection(plan, now_s) or self._doubt_of_beat(plan, now_s)
            return [_skip(plan.pulse, reason) if reason else self._fire(plan)]
        if (plan := self._ahead) and now_s >= plan.pulse.time_s - self._notice_s:
            self._ahead = None
            # A skip waits for its beat, which a later forecast may still serve.
            if reason := self._objection(plan, now_s):
                self._why_none_ahead = reason
                return []
            self._sent_ahead = self._fire(plan)
            return [self._sent_ahead]
        return []

    def withdraw(self, reason: str) -> list[Decision]:
        """Drop whatever is planned."""
        self._ahead, self._why_none_ahead = None, reason
        return self._withdraw_behind(reason)

    def retract(self, pulse: Decision) -> Decision:
        """Take back the pulse just given, which the timer could not send on time."""
        self.pulses -= 1
        return _skip(pulse, "too_late")

    def _take_beat(self, beat: Beat, now_s: float) -> list[Decision]:
        decisions = self._withdraw_behind("next_beat")
        why_late = "too_late" if self._ahead or not self._needs_forecast() else self._why_none_ahead
        sent, self._sent_ahead = self._sent_ahead, None
        self._ahead, self._why_none_ahead = None, "no_forecast"
        self._beat_number += 1
        self._gate.note_beat(beat)
        if not beat.late:
            self._decision_times_s.append(now_s - beat.peak_s)
        if sent:
            landing = replace(sent, kind=LANDING, decided_s=beat.decided_s, peak_s=beat.peak_s)
            return [*decisions, landing]
        plan = self._plan_behind(beat, now_s)
        reason = self._gate.holding(self.protocol, now_s)
        if not (reason or self._gate.allows(self.protocol, beat.interval_s)):
            reason = "rate"
        if not reason and plan.pulse.time_s > plan.pulse.latest_s:
            plan.pulse = replace(plan.pulse, time_s=self._wanted_s(beat.peak_s, now_s))
            reason = self.holding(now_s) or self._limit(plan) or why_late
        if reason:
            return [*decisions, _skip(plan.pulse, reason)]
        self._behind = plan
        return decisions

    def _plan_behind(self, beat: Beat, now_s: float) -> _Plan:
        status, wanted_s = self._gate.status, self._wanted_s(beat.peak_s, now_s)
        if self.protocol.when.is_asap:
            time_s, latest_s = now_s, beat.peak_s + LATEST_ASAP_S * status.time_scale
        else:
            time_s = max(wanted_s, now_s + self._notice_s)
            latest_s = wanted_s + self.protocol.tolerance_ms / 1000
        pulse = Decision(
            PULSE, time_s, beat.decided_s, beat.peak_s, quality=beat.quality, latest_s=latest_s
        )
        label_due_s = now_s + LABEL_DUE_S * status.time_scale + status.burst_s + LINK_SLACK_S
        return _Plan(pulse, self._beat_number, label_due_s)

    def _take_label(self, label: Label) -> list[Decision]:
        plan, beat = self._behind, self._gate.last
        if not (beat and label.sample == beat.sample):
            return []
        if label.label == NORMAL:
            self._gate.vouch()
        if not plan:
            return []
        decided_s = max(plan.pulse.decided_s, label.decided_s)
        plan.pulse = replace(plan.pulse, label=label.label, decided_s=decided_s)
        is_wanted = label.label == NORMAL or self.protocol.beats == "all"
        return [] if is_wanted else self._withdraw_behind("label")

    def _take_forecast(self, forecast: Forecast, now_s: float) -> None:
        beat, earlier = self._gate.last, self._ahead
        if not beat or forecast.after != beat.sample or self._sent_ahead:
            return
        self._ahead = None
        if forecast.peak_s is None or not (self._needs_forecast() and self._trusts(forecast)):
            self._why_none_ahead = "no_forecast"
            return
        if not self._gate.allows(self.protocol, forecast.peak_s - beat.peak_s):
            self._why_none_ahead = "rate"
            return
        wanted_s = self._wanted_s(forecast.peak_s, now_s)
        settled_s = SETTLED_S * self._gate.status.time_scale
        if earlier and (
            min(wanted_s, earlier.pulse.time_s) < forecast.decided_s + settled_s
            and abs(wanted_s - earlier.pulse.time_s) < settled_s
        ):
            self._ahead = earlier
            return
        pulse = Decision(
            PULSE,
            max(wanted_s, now_s + self._notice_s),
            forecast.decided_s,
            forecast.peak_s,
            forecast.basis,
            forecast.spread_ms,
            quality=self._gate.quality,
            latest_s=wanted_s + self.protocol.tolerance_ms / 1000,
        )
        self._ahead = _Plan(pulse, self._beat_number + 1)

    def _wanted_s(self, peak_s: float, now_s: float) -> float:
        return now_s if self.protocol.when.is_asap else peak_s + self._offset_s()

    def _offset_s(self) -> float:
        return self.protocol.offset_s(self._gate.interval_s)

    def _needs_forecast(self) -> bool:
        """Whether the offset is shorter than decisions have been taking, but for the odd one."""
        if not self.protocol.may_need_forecast(self._gate.status.time_scale):
            return False
        taken_s = sorted(self._decision_times_s)[-2:] or [0.0]
        return self._offset_s() - self._notice_s <= taken_s[0]

    def _trusts(self, forecast: Forecast) -> bool:
        scale = self._gate.status.time_scale
        if self._offset_s() * 1000 < -P_WAVE_HORIZON_MS * scale:
            usual_limit_ms = ROUGH_SPREAD_MS
        elif forecast.basis == P_WAVE:
            usual_limit_ms = TRUSTED_SPREAD_MS
        else:
            return False
        return forecast.spread_ms <= (self.protocol.max_spread_ms or usual_limit_ms * scale)

    def _objection(self, plan: _Plan, now_s: float) -> str:
        soonest_s = now_s if self.protocol.when.is_asap else now_s + self._notice_s
        is_late = max(soonest_s, plan.pulse.time_s) > plan.pulse.latest_s + 1e-9
        return self.holding(now_s) or self._limit(plan) or ("too_late" if is_late else "")

    def _limit(self, plan: _Plan) -> str:
        beat_number, time_s = self._last_pulse
        if plan.beat_number - beat_number < self.protocol.every:
            return "every"
        return "min_interval" if plan.pulse.time_s - time_s < self.protocol.min_interval_s else ""

    def _doubt_of_beat(self, plan: _Plan, now_s: float) -> str:
        """Until its label is known, a beat's likeness to the usual one stands in for it."""
        # An `asap` beat that has its label already was slow to be decided, as artefacts are.
        if self.protocol.beats == "all" or (plan.pulse.label and not self.protocol.when.is_asap):
            return ""
        if now_s > plan.label_due_s:
            return "no_label"
        return "" if self._gate.last and is_alike(self._gate.last) else "shape"

    def _fire(self, plan: _Plan) -> Decision:
        self.pulses += 1
        self._last_pulse = (plan.beat_number, plan.pulse.time_s)
        return plan.pulse

    def _withdraw_behind(self, reason: str) -> list[Decision]:
        plan, self._behind = self._behind, None
        return [_skip(plan.pulse, reason)] if plan else []


def _skip(pulse: Decision, reason: str) -> Decision:
    return replace(pulse, kind=SKIP, reason=reason)
