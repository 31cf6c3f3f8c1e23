"""The policy on a recording, in signal time."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from detectors.base import Detector
from detectors.rhythm import findings
from detectors.rhythm.follower import follow
from replay.source import Block, Source
from rpeak.trigger.events import (
    INTERVALS,
    LANDING,
    P_WAVE,
    PULSE,
    Beat,
    Decision,
    Event,
    Forecast,
    Label,
    Quality,
    Status,
)
from rpeak.trigger.gaps import GapWatch
from rpeak.trigger.policy import Policy
from rpeak.trigger.protocol import Protocol
from rpeak.trigger.records import Tally, record_of


def rehearse(source: Source, detector: Detector, protocol: Protocol) -> Iterator[Decision]:
    forecasting = protocol.may_need_forecast(detector.time_scale)
    return decide(recorded_events(source, detector, forecasting), protocol)


def decide(events: Iterable[Event], protocol: Protocol) -> Iterator[Decision]:
    """Run the policy as if each event came the moment that it was decided, and no timer slipped."""
    policy = Policy(protocol)
    for event in events:
        while (due_s := policy.due_s) < event.decided_s:
            yield from policy.advance(due_s)
        if policy.is_done:
            return
        yield from policy.take(event, event.decided_s)


def summarise(decisions: Sequence[Decision]) -> list[str]:
    """The counts, and how near their marks any forecast pulses came."""
    tally = Tally()
    for decision in decisions:
        tally.add(record_of(decision))
    lines = [str(tally)]
    for basis, words in (
        (P_WAVE, "the P wave"),
        (INTERVALS, "the intervals alone, which is rough"),
    ):
        errors_ms = [
            abs(landing.peak_s - pulse.peak_s) * 1000
            for pulse, landing in pairwise(decisions)
            if (pulse.kind, landing.kind, pulse.basis) == (PULSE, LANDING, basis)
        ]
        if errors_ms:
            median_ms, p95_ms = np.percentile(errors_ms, [50, 95])
            lines.append(
                f"{len(errors_ms)} forecast by {words}: "
                f"off by {median_ms:.1f} ms (median) and {p95_ms:.1f} ms (p95)"
            )
    return lines


def recorded_events(source: Source, detector: Detector, forecasting: bool) -> Iterator[Event]:
    """What a worker would have published, in order, and the end of the recording."""
    fs, scale, last = source.fs, detector.time_scale, source.n_samples - 1
    gaps = GapWatch(fs, scale)
    statuses = deque([Status(0.0, "", scale)])

    def watched_blocks() -> Iterator[Block]:
        for block in source.blocks():
            for index, is_open in gaps.changes(block):
                statuses.append(Status(index / fs, "gap" if is_open else "", scale))
            yield block

    previous_s = None
    for finding in follow(detector, watched_blocks(), labelling=True, forecasting=forecasting):
        while statuses and statuses[0].decided_s <= finding.decided / fs:
            previous_s = None
            yield statuses.popleft()
        # What is decided only because the recording stops would not have been, live.
        if finding.decided >= last:
            break
        event = _event(finding, fs, previous_s)
        previous_s = event.peak_s if isinstance(event, Beat) else previous_s
        yield event
    yield from statuses
    yield Status(last / fs, "ended", scale)


def _event(finding: findings.Finding, fs: float, previous_s: float | None) -> Event:
    decided_s = finding.decided / fs
    match finding:
        case findings.Beat(peak, quality, likeness):
            peak_s = peak.position / fs
            interval_s = None if previous_s is None else peak_s - previous_s
            return Beat(decided_s, peak.sample, peak_s, interval_s, quality, likeness, peak.late)
        case findings.Label():
            return Label(decided_s, finding.sample, finding.label)
        case findings.Forecast():
            coming_s = None if finding.position is None else finding.position / fs
            return Forecast(decided_s, finding.after, coming_s, finding.spread_ms, finding.basis)
    return Quality(decided_s, finding.quality)
