"""Half an hour of steady load, with refits and every kind of retention at work."""

import json
import time
from collections import deque
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread

import numpy as np

from benchmarks.running import table
from benchmarks.speed.copies import soon_due, train
from benchmarks.speed.fleet import Fleet, running_fleet
from benchmarks.speed.latency import listen
from benchmarks.speed.traffic import kinds_of
from benchmarks.speed.usage import ROLES, processes_of, resident_bytes
from tocsin.store.keys import EVENTS

_STRETCHES, _STRETCH_SECONDS = 6, 300
_STREAMS, _BINS_A_SECOND, _SPIKES = 400, 15, 1 / 2000
_PASSING_STREAMS_A_SECOND, _SCRAPE_SECONDS = 10, 15
_CONFIG = {"alarm_retention": "2m", "idempotency_retention": "1m", "idle_stream_retention": "1m"}


def _send_for_a_second(fleet: Fleet, second: int) -> None:
    """Also to a few new streams, which never hear again."""
    passing = [
        {"stream": f"pod-{second}-{at}", "count": 1, "labels": {"pod": f"{second}-{at}"}}
        for at in range(_PASSING_STREAMS_A_SECOND)
    ]
    for at, rows in enumerate(
        [passing, *(fleet.next_rows(_SPIKES) for _ in range(_BINS_A_SECOND))]
    ):
        key = {"Idempotency-Key": f"{second} {at}"}
        fleet.service.http.post("/v1/observations", json=rows, headers=key).raise_for_status()
    if second % _SCRAPE_SECONDS == 0:
        fleet.service.http.get("/metrics").raise_for_status()


def _stretch(fleet: Fleet, number: int, began: float) -> list[str]:
    service, redis, samples = fleet.service, fleet.redis, []
    processes = processes_of(service, redis)
    for second in range(number * _STRETCH_SECONDS, (number + 1) * _STRETCH_SECONDS):
        time.sleep(max(began + second - time.monotonic(), 0))
        _send_for_a_second(fleet, second)
        samples.append([*resident_bytes(processes).values(), redis.info("memory")["used_memory"]])
    totals = ("bins_closed_total", "refits_total", "alarms_raised_total", "streams")
    return [
        f"{(time.monotonic() - began) / 60:.0f}",
        *(f"{size / 1e6:.1f}" for size in np.mean(samples, axis=0)),
        *(f"{service.metric(name):,.0f}" for name in totals),
        f"{redis.xlen(EVENTS):,}",
    ]


def report() -> str:
    trained = train([*kinds_of("mmpp"), *kinds_of("gauge")])
    staggered = [soon_due(each, bins) for bins in range(0, 2000, 40) for each in trained]
    rule = {"name": "pod-*", "settings": {"interval": "1s"}}
    with TemporaryDirectory() as folder:
        (config := Path(folder, "tocsin.yaml")).write_text(json.dumps(_CONFIG | {"rules": [rule]}))
        with (
            running_fleet(staggered, _STREAMS, "--config", config) as fleet,
            fleet.service.subscribed() as events,
        ):
            Thread(target=listen, args=(events, deque(maxlen=1)), daemon=True).start()
            began = time.monotonic()
            rows = [_stretch(fleet, number, began) for number in range(_STRETCHES)]
            assert "restarting" not in fleet.service.output, fleet.service.output
    memory = [*(f"`{role}`" for role in ROLES), "Stored"]
    return table(["Minute", *memory, "Bins", "Refits", "Alarms", "Streams", "Events kept"], rows)
