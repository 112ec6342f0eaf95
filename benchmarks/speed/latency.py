"""The time from the request that closes a bin to its alarm's server-sent event."""

import asyncio
import time
from collections.abc import Iterator, MutableSequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from threading import Thread
from timeit import timeit

import httpx
import numpy as np
import uvloop

from benchmarks.speed.fleet import Fleet
from benchmarks.speed.load import poster
from benchmarks.speed.traffic import INTERVAL, START
from benchmarks.speed.usage import processes_of, processor_seconds
from tests.support.running import eventually
from tocsin.domain.times import parse_time
from tocsin_detectors.durations import SECOND

_ROWS_EACH, _SECONDS, _ALARMS, _PING_SECONDS = 1000, 25, 1000, 0.1
# Fewer than a stream may go on for while it waits for its new model.
_MOST_BINS = 240


@dataclass(frozen=True)
class Latency:
    milliseconds: np.ndarray  # for each alarm
    rate: float
    refits: int  # done meanwhile
    queued: int  # and still to do
    cores: float  # that the service kept busy
    ping_milliseconds: np.ndarray  # how long the store took to answer meanwhile


def alarm_latency(fleet: Fleet, rate: float) -> Latency:
    """Requests keep to a timetable, and one that is sent late is timed from when it was due."""
    service, first_bin = fleet.service, fleet.next_bin
    bins = min(round(_SECONDS * rate / fleet.size), _MOST_BINS)
    groups, heard = fleet.next_bodies(bins, _ROWS_EACH, _ALARMS / bins / fleet.size), []
    wanted = fleet.committed_bins() + bins * fleet.size
    first, refits = service.events("now")["next"], service.metric("refits_total")
    processes, pings = processes_of(service, fleet.redis), []

    def due(group: int, at: int) -> float:
        return began + (at * len(groups) + group) * _ROWS_EACH / rate

    async def send(group: int, bodies: list[bytes]) -> None:
        async with poster(service.url) as post:
            for at, body in enumerate(bodies):
                await asyncio.sleep(due(group, at) - time.perf_counter())
                await post(body)

    async def ping() -> None:
        while time.perf_counter() < due(0, bins):
            pings.append(await asyncio.to_thread(timeit, fleet.redis.ping, number=1))
            await asyncio.sleep(_PING_SECONDS)

    async def send_all() -> None:
        await asyncio.gather(ping(), *map(send, count(), groups))

    with service.subscribed(first) as events:
        Thread(target=listen, args=(events, heard), daemon=True).start()
        used, began = processor_seconds(processes), time.perf_counter()
        uvloop.run(send_all())
        eventually(lambda: fleet.committed_bins() >= wanted)
        seconds, used = time.perf_counter() - began, processor_seconds(processes) - used
        refits, queued = service.metric("refits_total") - refits, service.metric("refits_queued")
        last = service.events("now")["next"]
        eventually(lambda: len(heard) >= int(last) - int(first))

    groups_of, delays = {name: at // _ROWS_EACH for at, name in enumerate(fleet.names)}, []
    for when, alarm in heard:
        # A bin stays open for its grace, so it is the row two bins on that closes it.
        closing = (parse_time(alarm["raised"]) // SECOND - START) // INTERVAL + 1 - first_bin
        if alarm["state"] == "firing" and closing >= 0:
            delays.append(when - due(groups_of[alarm["stream"]], closing))
    assert min(delays) > 0
    achieved, cores = bins * fleet.size / seconds, used.total() / seconds
    delays, pings = 1000 * np.array(delays), 1000 * np.array(pings)
    return Latency(delays, achieved, int(refits), int(queued), cores, pings)


def listen(events: Iterator[tuple[str, dict]], heard: MutableSequence) -> None:
    """Note each alarm with the time at which it came."""
    with suppress(httpx.HTTPError):  # The subscription is closed under it.
        for _, alarm in events:
            heard.append((time.perf_counter(), alarm))
