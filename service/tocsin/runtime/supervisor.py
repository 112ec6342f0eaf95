"""Starts the store and one process for each role, restarts any that dies, and stops them all."""

import asyncio
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from tocsin.domain.config.service import Config
from tocsin.domain.errors import TocsinError
from tocsin.runtime.assignment import Assignment, Role
from tocsin.runtime.listening import is_loopback, is_ready, listen, resolve, url_of
from tocsin.store.alarms.deliveries import Deliveries
from tocsin.store.redis.connection import connect
from tocsin.store.redis.durability import risks
from tocsin.store.redis.embedded import embedded_server
from tocsin.store.redis.room import safe_memory

_ROLES: tuple[Role, ...] = ("api", "detect", "refit", "notify")
# All that a notify process is given. Checking a rule would load its detector.
_NOTIFY_KEYS = {
    "receivers",
    "external_url",
    "max_queued_deliveries",
    "delivery_retention",
    "partitions",
    "min_replicas",
}
_WATCH_SECONDS = 0.1
_RESTART_SECONDS = 2
_STOP_SECONDS = 8
_SLOW_START_SECONDS = 6


@dataclass(frozen=True)
class Launch:
    host: str
    port: int
    store: str | Path  # a Redis URL, or the embedded server's folder
    config: Config
    role: str = "all"
    processes: int = 1
    insecure: bool = False


class Child:
    def __init__(self, assignment: Assignment) -> None:
        self._assignment = assignment
        self._start()

    def revive(self) -> None:
        status = self._process.poll()
        if status is not None and time.monotonic() > self._started + _RESTART_SECONDS:
            _note(f"the {self._assignment.role} process ended with status {status}; restarting it")
            self.wait()
            self._start()

    def terminate(self) -> None:
        self._process.terminate()

    def wait(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_STOP_SECONDS)
        self._process.kill()
        with suppress(BrokenPipeError), self._process:
            pass

    def _start(self) -> None:
        listener = self._assignment.listener
        self._started = time.monotonic()
        # In a group of its own, so that Ctrl-C reaches only us and we stop things in order. Not
        # in a session, as Linux heeds niceness only within one.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "tocsin.runtime.process", self._assignment.role],
            stdin=subprocess.PIPE,
            pass_fds=() if listener is None else [listener],
            process_group=0,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
        )
        assert self._process.stdin
        with suppress(BrokenPipeError):
            line = self._assignment.model_dump_json(exclude_unset=True)
            self._process.stdin.write(f"{line}\n".encode())
            self._process.stdin.flush()


def supervise(launch: Launch, on_ready: Callable[[str], object] = lambda url: None) -> None:
    """Run until Ctrl-C or SIGTERM."""
    signals = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    for number in signals:
        # A shell starts background jobs with SIGINT ignored, but `nohup` means what it says.
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
    with ExitStack() as stack:
        try:
            _run(launch, stack, on_ready)
        except KeyboardInterrupt:
            _note("Stopping.")
        finally:
            for number in signals:
                signal.signal(number, signal.SIG_IGN)


def _run(launch: Launch, stack: ExitStack, on_ready: Callable[[str], object]) -> None:
    roles = _roles_of(launch)
    address = _permitted_address(launch) if "api" in roles else None
    hosts = [launch.host, *launch.config.allowed_hosts]
    config, server = launch.config.model_copy(update={"allowed_hosts": hosts}), None
    if isinstance(launch.store, Path):
        server = stack.enter_context(
            embedded_server(launch.store, config.max_store_bytes or safe_memory())
        )
    redis_url = server.url if server else str(launch.store)
    asyncio.run(_prepare_store(redis_url, launch.config, bool(server and server.is_read_only)))
    listener = stack.enter_context(listen(address, launch.port)) if address else None

    children: list[Child] = []
    stack.callback(_stop, children)
    for role in roles * launch.processes:
        assignment = Assignment(
            role=role,
            redis_url=redis_url,
            config=_for_notify(config) if role == "notify" else config,
            listener=listener.fileno() if listener and role == "api" else None,
            has_workers=launch.role == "all",
            data_folder=launch.store.resolve() if isinstance(launch.store, Path) else None,
        )
        children.append(Child(assignment))

    starting = url_of(listener) if listener else None
    slow = time.monotonic() + _SLOW_START_SECONDS
    if not starting:
        _note(f"Tocsin is running the {launch.role} role.")
    while True:
        if starting and is_ready(starting, needs_workers=not (server and server.is_read_only)):
            _note(
                f"Tocsin is ready at {starting} (API reference: {starting}/docs). Ctrl-C stops it."
            )
            on_ready(starting)
            starting = None
        elif starting and time.monotonic() > slow:
            _note("Starting. The first start compiles the detectors, which takes a little while.")
            slow = float("inf")
        if server:
            server.watch()
        for child in children:
            child.revive()
        time.sleep(_WATCH_SECONDS)


def _roles_of(launch: Launch) -> list[Role]:
    if launch.role == "notify" and not launch.config.receivers:
        raise TocsinError("--role notify needs a --config file that lists receivers")
    roles = [role for role in _ROLES if launch.role in ("all", role)]
    return [role for role in roles if role != "notify" or launch.config.receivers]


def _for_notify(config: Config) -> Config:
    return Config.model_validate(config.model_dump(include=_NOTIFY_KEYS))


def _permitted_address(launch: Launch) -> str:
    address = resolve(launch.host)
    if not (is_loopback(address) or launch.config.tokens):
        if not launch.insecure:
            raise TocsinError(
                f"{address} can be reached from other machines, and there is no token: "
                "set TOCSIN_TOKEN, or give --insecure"
            )
        _note(f"Warning: with --insecure, anyone who can reach {address} controls this service.")
    return address


async def _prepare_store(url: str, config: Config, is_read_only: bool) -> None:
    async with connect(url, config.partitions, config.min_replicas) as connection:
        for risk in () if is_read_only else await risks(connection):
            _note(f"Warning: {risk}.")
        if (
            "partitions" in config.model_fields_set
            and len(connection.partitions) != config.partitions
        ):
            raise TocsinError(
                f"the store was created with {len(connection.partitions)} partitions, "
                "and that cannot be changed"
            )
        # Before any worker starts, so that a new receiver misses none of their alarms.
        for receiver in () if is_read_only else config.receivers:
            await Deliveries(connection).add_receiver(receiver.queue)


def _note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _stop(children: list[Child]) -> None:
    for child in children:
        child.terminate()
    for child in children:
        child.wait()
