"""`Trigger`: the live trigger for an experiment script."""

import atexit
import contextlib
import dataclasses
import os
import threading
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from rpeak.trigger.events import PULSE, REASONS
from rpeak.trigger.live.loop import LiveTrigger
from rpeak.trigger.live.reports import News
from rpeak.trigger.outputs import open_outputs
from rpeak.trigger.protocol import Protocol, parse_when
from streamer import wire
from streamer.errors import InputError
from streamer.events import Event
from streamer.transport.keys import Keys

_CONNECT_WAIT_S = 1.0
_SLICE_S = 0.1


class Trigger:
    """Pulses locked to the heartbeat of a live stream, under the interlocks of `rpeak trigger`.

        with rpeak.Trigger("bed-1", at="250ms", to="serial:COM3") as trigger:
            for trial in trials:
                trigger.at = trial.when
                pulse = trigger.wait(timeout=10)

    It follows the stream on a thread of its own, and sends nothing until `wait` or `arm` is called.
    `to` is one output or several, written as for the command. Further keywords are the command's
    limits: `beats`, `min_bpm`, `max_bpm`, `every`, `min_interval_s`, `count`, `delay_ms`,
    `max_spread_ms` and `tolerance_ms`.
    """

    def __init__(
        self,
        stream: str,
        at: str,
        *,
        endpoint: str = wire.DEFAULT_EVENTS,
        to: str | Iterable[str] = (),
        detector: str | None = None,
        log: str | os.PathLike[str] | None = None,
        keys: Keys | None = None,
        **limits: Any,
    ) -> None:
        protocol = Protocol(parse_when(at), **limits)
        with contextlib.ExitStack() as stack:
            outputs = stack.enter_context(open_outputs([to] if isinstance(to, str) else to))
            self._live = LiveTrigger(
                endpoint,
                stream,
                protocol,
                outputs,
                detector=detector,
                keys=keys,
                log_path=Path(log) if log else None,
                forecasts=True,
            )
            stack.enter_context(self._live)
            self._live.policy.is_enabled = False
            self._live.connect(_CONNECT_WAIT_S)
            resources = stack.pop_all()
        self._news = threading.Condition(self._live.lock)
        self._pulse: wire.Fields | None = None
        self._last_skip = ""
        self._is_armed = self._is_over = False
        self._failure: Exception | None = None
        self._live.listeners.append(self._note)
        self._thread = threading.Thread(target=self._run, args=[resources], daemon=True)
        self._thread.start()
        atexit.register(self.close)

    @property
    def at(self) -> str:
        """When it fires: `asap`, `250ms`, `-50ms` or `60%`. A change withdraws what was planned."""
        return self._live.policy.protocol.when.text

    @at.setter
    def at(self, when: str) -> None:
        self._live.change(dataclasses.replace(self._live.policy.protocol, when=parse_when(when)))

    @property
    def holding(self) -> str:
        """Why no pulse can go out at present, or an empty string. `disarmed` means all is well."""
        with self._news:
            return "stopped" if self._is_over else self._live.policy.holding(time.perf_counter())

    def arm(self) -> None:
        """Let pulses go out, on every beat that the interlocks and limits allow."""
        with self._news:
            self._require_running()
            self._is_armed = self._live.policy.is_enabled = True

    def disarm(self) -> None:
        """Once this returns, no further pulse goes out."""
        with self._news:
            self._is_armed = self._live.policy.is_enabled = False

    def wait(self, timeout: float | None = None) -> Event:
        """Return at the next pulse, with its line of the log. If not armed, allow just that one.

        After `timeout` seconds without a pulse, `TimeoutError` says what held it.
        """
        deadline_s = time.perf_counter() + (float("inf") if timeout is None else timeout)
        with self._news:
            self._pulse, self._last_skip = None, ""
            self._live.policy.is_enabled = True
            try:
                while not self._pulse:
                    self._require_running()
                    if (left_s := deadline_s - time.perf_counter()) <= 0:
                        reason = REASONS.get(self.holding or self._last_skip, "no beat came")
                        raise TimeoutError(f"no pulse in {timeout:g} s: {reason}")
                    # In slices, or Ctrl-C would not get through on Windows.
                    self._news.wait(min(left_s, _SLICE_S))
            finally:
                self._live.policy.is_enabled = self._is_armed
            return Event(**self._pulse)

    def close(self) -> None:
        """Stop, and leave every line low."""
        self._live.stop()
        self._thread.join()
        atexit.unregister(self.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *exception: object) -> None:
        self.close()
        # A script that only armed it would otherwise never learn that its port had vanished.
        if self._failure and not kind:
            raise self._failure

    def _run(self, resources: contextlib.ExitStack) -> None:
        try:
            with resources:
                self._live.run()
        except Exception as error:
            self._failure = error
        finally:
            with self._news:
                self._is_over = True
                self._news.notify_all()

    def _note(self, news: News) -> None:
        if news.record and news.record["kind"] == PULSE:
            self._pulse = self._pulse or news.record
            self._live.policy.is_enabled = self._is_armed
            self._news.notify_all()
        elif news.record:
            self._last_skip = news.record["reason"] or self._last_skip

    def _require_running(self) -> None:
        if self._is_over:
            failure, self._failure = self._failure, None
            why = REASONS["count" if self._live.policy.is_done else "stopped"]
            raise failure or InputError(f"no more pulses: {why}")
