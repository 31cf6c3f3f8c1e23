"""Run a check so that a detector which never returns cannot take the suite with it."""

import contextvars
import ctypes
import faulthandler
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from types import FrameType
from typing import Any, TypeVar

from numba.core import event

STALL_S = 30.0
"""Of computing, or twice that of waiting, without progress. No signal of a check is much longer."""
LAST_RESORT_S = 60.0
_TURN_S = 0.2

T = TypeVar("T")


class Stalled(BaseException):
    """The work made no progress. It is no `Exception`, which a plug-in's loop might catch."""

    steps: tuple[tuple[FrameType, int], ...] = ()
    """Where the work was, outermost frame first."""


class _Compilations(event.Listener):
    count = 0

    def on_start(self, _: Any) -> None:
        self.count += 1

    on_end = on_start


def run_watched(work: Callable[[], T], progress: Callable[[], object]) -> T:
    """Do the work on another thread, for as long as `progress()` changes or numba compiles."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=contextvars.copy_context().run, args=[run], daemon=True)
    compilations = _Compilations()
    try:
        with event.install_listener("numba:compile", compilations):
            _arm_last_resort()
            thread.start()
            _watch(thread, lambda: (progress(), compilations.count))
    finally:
        faulthandler.cancel_dump_traceback_later()
        if thread.is_alive():
            # This ends a loop in Python. One in compiled code is left behind until the exit.
            ident = ctypes.c_ulong(thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(Stalled))
    return outcome.result()


def _watch(thread: threading.Thread, progress: Callable[[], object]) -> None:
    seen, stalled_s = None, 0.0
    while thread.is_alive():
        start_s, start_cpu_s = time.perf_counter(), time.process_time()
        thread.join(_TURN_S)
        _arm_last_resort()
        # On a busy machine the clock runs on while the detector does not.
        wall_s, cpu_s = time.perf_counter() - start_s, time.process_time() - start_cpu_s
        stalled_s += min(max(cpu_s, _TURN_S / 2), wall_s)
        if (latest := progress()) != seen:
            seen, stalled_s = latest, 0.0
        if stalled_s > STALL_S and (frame := sys._current_frames().get(thread.ident or 0)):
            stalled = Stalled()
            stalled.steps = tuple(traceback.walk_stack(frame))[::-1]
            raise stalled


def _arm_last_resort() -> None:
    """Compiled code can keep the interpreter's lock for ever. Then say where, and exit with 1."""
    with suppress(AttributeError, OSError, RuntimeError, ValueError):  # There is no standard error.
        faulthandler.dump_traceback_later(LAST_RESORT_S, exit=True, file=sys.__stderr__)  # type: ignore[arg-type]
