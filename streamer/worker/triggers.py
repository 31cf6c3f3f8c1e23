"""Pass a trigger's report on to those who watch it, as `trigger/<stream>/`."""

from typing import Annotated

import msgspec

from streamer import wire
from streamer.worker.outlet import Outlet

MAX_REPORT_BYTES = 16_384

_Text = Annotated[str, msgspec.Meta(max_length=200)]


class _Decision(msgspec.Struct):
    t_ns: int
    fired: bool
    reason: _Text | None = None


class _Report(msgspec.Struct):
    stream: str
    trigger: _Text | int
    when: _Text
    armed: bool
    holding: _Text | None
    pulses: int
    skips: Annotated[dict[_Text, int], msgspec.Meta(max_length=32)]
    recent: Annotated[list[_Decision], msgspec.Meta(max_length=64)]


def is_report(fields: wire.Fields) -> bool:
    return fields.get("kind") == "trigger" and "data" not in fields


def relay_report(fields: wire.Fields, n_bytes: int, outlet: Outlet) -> None:
    """Anything wrong raises `BadMessage`. Unknown keys are dropped."""
    if n_bytes > MAX_REPORT_BYTES:
        raise wire.BadMessage(f"a trigger's report is over {MAX_REPORT_BYTES} bytes")
    try:
        report = msgspec.convert(fields, _Report)
    except msgspec.ValidationError as error:
        raise wire.BadMessage(f"a trigger's report is wrong: {error}") from None
    if not wire.is_stream_name(report.stream):
        raise wire.BadMessage("a trigger's report names no stream")
    topic = wire.topic("trigger", report.stream)
    if outlet.publisher.is_wanted(topic):
        header = {"v": wire.VERSION, "kind": "trigger", "worker": outlet.worker_id}
        outlet.publisher.publish(topic, header | msgspec.to_builtins(report))
