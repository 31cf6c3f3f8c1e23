"""Child processes for the demo and the benchmarks, which never outlive their parent."""

import os
import re
import runpy
import signal
import subprocess
import sys
import threading
from collections import deque
from typing import Self

from streamer.errors import InputError

FREE_PORT = "tcp://127.0.0.1:*"
START_TIMEOUT_S = 300
STOP_TIMEOUT_S = 20


class Child:
    """Runs `python -m MODULE ARGS`. Its results are in `stdout`, its log lines in `log`."""

    def __init__(self, *args: object, module: str = "rpeak") -> None:
        # -P keeps a user's own replay.py or detectors/ from shadowing ours. A session of its own
        # keeps Ctrl-C for the parent, which stops its children in order.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, module, *map(str, args)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            start_new_session=True,
        )
        assert self.process.stdout
        self.stdout = self.process.stdout
        self.log: deque[str] = deque(maxlen=1000)
        self._name = str(args[0]) if module == "rpeak" else module
        self._news = threading.Condition()
        self._log_ended = False
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()

    def wait_for(self, pattern: str, timeout_s: float = START_TIMEOUT_S) -> re.Match[str]:
        """Wait until a log line matches."""

        def find() -> re.Match[str] | None:
            return next(filter(None, (re.search(pattern, line) for line in self.log)), None)

        with self._news:
            self._news.wait_for(lambda: self._log_ended or find(), timeout_s)
            if found := find():
                return found
        raise self.failure()

    def failure(self) -> InputError:
        """An error that passes on the child's last words."""
        last = self.log[-1].removeprefix("rpeak: ") if self.log else "it said nothing"
        return InputError(f"{self._name} failed: {last}")

    def wait(self, timeout_s: float | None = None) -> int:
        status = self.process.wait(timeout_s)
        self._reader.join(timeout=1)
        return status

    def stop(self) -> int:
        self.process.terminate()
        try:
            return self.wait(STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()
        for pipe in (self.process.stdin, self.stdout):
            assert pipe
            pipe.close()

    def _read_log(self) -> None:
        assert self.process.stderr
        with self.process.stderr as lines:
            for line in lines:
                with self._news:
                    self.log.append(line.rstrip())
                    self._news.notify_all()
        with self._news:
            self._log_ended = True
            self._news.notify_all()


class WorkerChild(Child):
    """A worker that is ready, on free loopback ports unless the arguments name others."""

    def __init__(self, *args: object, module: str = "rpeak") -> None:
        super().__init__(
            "worker", "--samples", FREE_PORT, "--events", FREE_PORT, *args, module=module
        )
        try:
            self.samples, self.events = self.wait_for(r"ready: samples (\S+) events (\S+)").groups()
        except BaseException:
            self.__exit__()
            raise


def _stop_with_parent() -> None:
    """Standard input is a pipe from the parent, which closes however the parent ends."""
    while os.read(0, 1):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    runpy.run_module(sys.argv.pop(1), run_name="__main__")
