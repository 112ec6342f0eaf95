"""The demo's simulated streams. They reach the service through HTTP, like anyone's."""

import signal
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field

import numpy as np

from tocsin.cli.remote import Remote, stream_path
from tocsin.cli.terminal import note
from tocsin.domain.errors import TocsinError
from tocsin.domain.times import parse_time
from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.durations import SECOND

_MINUTE, _HOUR, _DAY = 60, 3600, 86400


@dataclass(frozen=True)
class Event:
    """Multiplies the rate for a while. It starts so many seconds after the demo does."""

    start: int
    length: int
    factor: float
    every: int = 10**9


@dataclass(frozen=True)
class Simulated:
    name: str
    seconds: int  # in a bin
    rate: float
    history: int  # seconds of it, of which the last `replayed` are judged
    replayed: int
    events: tuple[Event, ...]
    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(7))

    def draw(self, times: Ints, began: int) -> Floats:
        weekend = (times // _DAY + 3) % 7 >= 5
        daily = np.exp(0.7 * np.sin(2 * np.pi * (times / _DAY - 0.35)))
        rate = self.rate * daily * np.where(weekend, 0.7, 1)
        for event in self.events:
            since = times - began - event.start
            rate[(since >= 0) & (since % event.every < event.length)] *= event.factor
        return self.random.poisson(rate).astype(float)


_STREAMS = (
    Simulated("shop/orders", 300, 80, 21 * _DAY, _DAY, (Event(-9 * _HOUR, 50 * _MINUTE, 0.2),)),
    Simulated("auth/failed-logins", 300, 6, 21 * _DAY, _DAY, (Event(-4 * _HOUR, 2 * _HOUR, 6),)),
    Simulated("api/requests", 1, 200, _HOUR, 0, (Event(10, 10, 2.5, every=2 * _MINUTE),)),
)


def start_feeding(url: str) -> None:
    for work in (_feed, _print_alarms):
        threading.Thread(target=_run, args=(work, url), daemon=True).start()


def feed_until_stopped(url: str, token: str | None) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), closing(Remote(url, token)) as remote:
        remote.call("GET", "/v1/streams", limit=1)
        threading.Thread(target=_run, args=(_print_alarms, url, token), daemon=True).start()
        _feed(remote)


def _run(work: Callable[[Remote], None], url: str, token: str | None = None) -> None:
    try:
        with closing(Remote(url, token)) as remote:
            work(remote)
    except TocsinError as error:
        note(f"the demo stopped: {error}")


def _feed(remote: Remote) -> None:
    began = int(time.time())
    sent_until: dict[str, int] = {}

    def send(stream: Simulated, until: int, **query: str) -> None:
        times = np.arange(sent_until[stream.name], until - stream.seconds + 1, stream.seconds)
        if len(times):
            series = stream.draw(times, began).tolist()
            row = {"stream": stream.name, "time": int(times[0]), "series": series}
            remote.call("POST", "/v1/observations", row, **query)
            sent_until[stream.name] = int(times[-1]) + stream.seconds

    note("Feeding simulated streams. Each has a planted event; api/requests has one every 2 min.")
    for stream in _STREAMS:
        settings = {"detector": "mmpp", "interval": f"{stream.seconds}s", "labels": {"demo": "yes"}}
        newest = remote.call("PUT", stream_path(stream.name), settings)["newest"]
        resumed = parse_time(newest) // SECOND + stream.seconds if newest else 0
        first = max(began - stream.history, resumed)
        sent_until[stream.name] = first // stream.seconds * stream.seconds
        send(stream, began - stream.replayed, history="true", wait="true")
    while True:
        for stream in _STREAMS:
            send(stream, int(time.time()))
        time.sleep(1 - time.time() % 1)


def _print_alarms(remote: Remote) -> None:
    cursor = ""
    while True:
        page = remote.call("GET", "/v1/alarms/events", cursor=cursor, wait=30)
        for alarm in page["events"]:
            head = f"{alarm['state'].upper():8}  {alarm['end'] or alarm['raised']}"
            print(
                f"{head}  {alarm['stream']:18}  {alarm['direction']:4}  {alarm['summary']}",
                flush=True,
            )
        cursor = page["next"]
