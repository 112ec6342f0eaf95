"""Seeded faults, dealt to the processes of one `tocsin serve` while a workload runs."""

import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from tests.support.running import eventually, running_service
from tests.support.workload import calmly, requests_of, run_workload
from tocsin.store.keys import WORKERS
from tocsin.store.redis.lease import LEASE_SECONDS

REQUESTS_PER_FAULT = 6
FAULTS = (
    *("kill api", "kill detect", "kill refit", "kill store"),
    *("freeze detect", "cut store connections", "hang up", "fill memory"),
)


class Mayhem:
    def __init__(self, folder, requests, seed):
        self.dealt, self.setbacks = Counter(), Counter()
        self._folder, self._requests, self._random = folder, requests, random.Random(seed)

    def drive(self, sender):
        self._sender, self.setbacks, deck = sender, sender.setbacks, []
        with ThreadPoolExecutor(1) as self._background:
            for first in range(0, len(self._requests), REQUESTS_PER_FAULT):
                deck = deck or self._random.sample(FAULTS, len(FAULTS))
                self._numbers = range(first, first + REQUESTS_PER_FAULT)
                verb, _, role = (fault := deck.pop()).partition(" ")
                getattr(self, f"_{verb}")(role)
                self.dealt[fault] += 1
                # Mostly let the service recover, but let some faults overlap.
                if self._random.random() < 0.7:
                    last = self._numbers[-1]
                    sender.send(last, self._requests[last], wait=True)

    def _start_sending(self):
        """Returns at some moment within the next requests."""
        sender = self._sender
        sending = self._background.submit(
            lambda: [sender.send(number, self._requests[number]) for number in self._numbers]
        )
        time.sleep(self._random.uniform(0.01, 0.1))
        return sending

    def _processes(self, role):
        def alive():
            found = []
            for child in psutil.Process(self._sender.service.process.pid).children():
                with suppress(psutil.Error):
                    command = " ".join(child.cmdline())
                    if "unixsocket:" in command if role == "store" else command.endswith(role):
                        found.append(child)
            return found

        return eventually(alive)

    def _on_store(self, *command):
        def attempt():
            path = (self._folder / "store.lock").read_text()
            client = redis.Redis(unix_socket_path=path, retry=Retry(NoBackoff(), 0))
            with suppress(redis.ConnectionError), client:
                return [client.execute_command(*command)]

        return eventually(attempt)[0]

    def _kill(self, role):
        victims = self._processes(role)
        victims = self._random.sample(victims, self._random.randint(1, len(victims)))
        sending = self._start_sending()
        for victim in victims:
            victim.kill()
        sending.result()

    def _freeze(self, role):
        eventually(lambda: self._on_store("ZCARD", WORKERS) == len(self._processes(role)) == 2)
        victim = self._random.choice(self._processes(role))
        sending = self._start_sending()
        victim.suspend()
        try:
            time.sleep(LEASE_SECONDS)
            sending.result()
            # The other worker takes over and commits, before the frozen one goes on.
            self._sender.send(self._numbers[-1], self._requests[self._numbers[-1]], wait=True)
        finally:
            victim.resume()

    def _cut(self, _):
        sending = self._start_sending()
        for _ in range(5):
            self._on_store("CLIENT", "KILL", "TYPE", "normal")
            time.sleep(self._random.uniform(0, 0.05))
        sending.result()

    def _hang(self, _):
        for number in self._numbers:
            rows = self._requests[number]
            self._sender.send_and_hang_up(number, rows, self._random.uniform(0, 0.01))
            self._sender.send(number, rows)

    def _fill(self, _):
        """The limit falls somewhere within the requests, or else just after them."""
        refusals, room = self.setbacks["full"], self._random.randrange(40_000)
        self._on_store("CONFIG", "SET", "maxmemory", self._on_store("INFO")["used_memory"] + room)
        sending = self._start_sending()
        self._on_store("CONFIG", "SET", "maxmemory", 1)
        with ThreadPoolExecutor(1) as other:
            first = self._numbers[0]
            repeat = other.submit(self._sender.send, first, self._requests[first])
            eventually(lambda: self.setbacks["full"] > refusals + 10)
            self._on_store("CONFIG", "SET", "maxmemory", 0)
            repeat.result()
        sending.result()


def undisturbed(folder, requests):
    with running_service("--data-dir", folder / "calm") as service:
        return run_workload(service, calmly(requests))


def run_with_faults(folder, faults, seed):
    """Returns the outcome of an undisturbed run, that of a disturbed one, and what disturbed it."""
    requests = requests_of(faults * REQUESTS_PER_FAULT, seed)
    mayhem = Mayhem(folder / "rough", requests, seed)
    with running_service("--data-dir", folder / "rough", "--processes", 2) as service:
        outcome = run_workload(service, mayhem.drive)
        assert "Traceback" not in service.output, service.output
    return undisturbed(folder, requests), outcome, mayhem
