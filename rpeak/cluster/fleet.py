"""Ordinary workers and a directory, as Ray actors. Ray places and restarts them; no more."""

import dataclasses
import logging
import os
import threading
import time
from types import ModuleType
from typing import Any

from streamer.directory import Address, Directory
from streamer.errors import InputError
from streamer.transport.endpoints import host_of
from streamer.worker.loop import Worker, WorkerConfig

ROUND_S = 0.2
PING_S = 0.5
UNRESPONSIVE_S = 4.0
"""Ray takes far longer to give up on a lost node than its streams can wait."""
START_TIMEOUT_S = 300.0
USUAL_PRIORITY = {"env_vars": {"RAY_worker_niceness": "0"}}
"""By default Ray's actors give way to every other program, which would make beats late."""

log = logging.getLogger(__name__)


class WorkerActor:
    def __init__(self, config: WorkerConfig, directory_node: str, directory_host: str) -> None:
        import ray

        on_directory_node = ray.get_runtime_context().get_node_id() == directory_node
        host = directory_host if on_directory_node else ray.util.get_node_ip_address()
        endpoint = f"tcp://{f'[{host}]' if ':' in host else host}:*"
        self._address: Address | InputError
        try:
            worker = Worker(dataclasses.replace(config, samples=endpoint, events=endpoint))
        except InputError as error:
            self._address = error
        else:
            self._address = Address(worker.samples_endpoint, worker.events_endpoint)
            threading.Thread(target=self._run, args=(worker,), daemon=True).start()

    def describe(self) -> tuple[Address | InputError, int]:
        """Where it listens, or why it could not start; and its process id."""
        return self._address, os.getpid()

    @staticmethod
    def _run(worker: Worker) -> None:
        try:
            worker.run()
        except Exception:
            log.exception("the worker failed")
        # Ray restarts a process that has died, not a thread.
        os._exit(1)


class DirectoryActor:
    def __init__(self, endpoint: str, config: WorkerConfig) -> None:
        self._directory = Directory(endpoint, config.keys, config.insecure)

    def serve(self, workers: dict[str, Address]) -> int:
        self._directory.serve(workers, ROUND_S)
        return os.getpid()


@dataclasses.dataclass
class _Member:
    actor: Any
    ping: Any = None
    pinged_at: float = 0.0


class Fleet:
    """Tells the directory which workers answer. Its actors end with the Ray session."""

    def __init__(self, ray: ModuleType, size: int, endpoint: str, config: WorkerConfig) -> None:
        from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

        self.workers: dict[str, Address] = {}
        self._ray = ray
        self._directory_pid = 0
        here = ray.get_runtime_context().get_node_id()
        # No CPU is reserved, so that the workers of a lost node always fit on the others.
        supervised = ray.remote(num_cpus=0, max_restarts=-1, runtime_env=USUAL_PRIORITY)
        self._directory = (
            supervised(DirectoryActor)
            .options(scheduling_strategy=NodeAffinitySchedulingStrategy(here, soft=False))
            .remote(endpoint, config)
        )
        # An actor that reserves nothing at all is placed at random, whatever its strategy.
        spread = supervised(WorkerActor).options(scheduling_strategy="SPREAD", memory=2**20)
        host = host_of(endpoint) or "127.0.0.1"
        self._members = {
            f"worker-{index}": _Member(spread.remote(config, here, host)) for index in range(size)
        }

    def start(self) -> None:
        """Wait for every worker before the directory speaks, so that no stream starts by moving."""
        deadline = time.perf_counter() + START_TIMEOUT_S
        while len(self.workers) < len(self._members):
            if time.perf_counter() > deadline:
                raise InputError("Ray has not started the workers in time; check 'ray status'")
            self._check_workers()
            time.sleep(ROUND_S)
        self._serve(START_TIMEOUT_S)

    def supervise(self) -> None:
        """One round, of about `ROUND_S`."""
        self._check_workers()
        self._serve(UNRESPONSIVE_S)

    def _serve(self, timeout_s: float) -> None:
        errors = self._ray.exceptions
        try:
            pid = self._ray.get(self._directory.serve.remote(self.workers), timeout=timeout_s)
        except errors.ActorDiedError as error:
            raise _gone("the directory", error) from error
        except errors.RayError:
            time.sleep(ROUND_S)
            return
        if pid != self._directory_pid:
            self._directory_pid = pid
            log.info("directory is up: pid %d", pid)

    def _check_workers(self) -> None:
        now = time.perf_counter()
        for name, member in self._members.items():
            if member.ping is None:
                if now - member.pinged_at >= PING_S:
                    member.ping, member.pinged_at = member.actor.describe.remote(), now
            elif self._ray.wait([member.ping], timeout=0)[0]:
                self._read_answer(name, member.ping)
                member.ping = None
            elif now - member.pinged_at > UNRESPONSIVE_S:
                self._drop(name)

    def _read_answer(self, name: str, ping: Any) -> None:
        try:
            address, pid = self._ray.get(ping)
        except self._ray.exceptions.RayError as error:
            # With endless restarts, an actor stays dead only if it cannot even be made.
            if not self._directory_pid and isinstance(error, self._ray.exceptions.ActorDiedError):
                raise _gone(name, error) from error
            self._drop(name)
            return
        if isinstance(address, InputError):
            if not self._directory_pid:
                raise address
            self._drop(name)
        elif self.workers.get(name) != address:
            self.workers[name] = address
            log.info("%s is up: samples %s events %s pid %d", name, *address, pid)

    def _drop(self, name: str) -> None:
        if self.workers.pop(name, None):
            log.warning("%s is down; its streams move to the others until Ray restarts it", name)


def _gone(what: str, error: Exception) -> InputError:
    cause = str(error).strip().splitlines()[-1]
    return InputError(f"{what} cannot run ({cause}); check that every node has rpeak installed")
