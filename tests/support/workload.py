"""A known workload, a sender that retries it, and subscribers that follow its alarms."""

import json
import socket
import threading
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, contextmanager, suppress

import httpx
import numpy as np

from tests.support.running import eventually
from tocsin.client.remote import stream_path

START, HOUR = 1_672_531_200, 3600
STREAMS = {f"{kind} {n}": kind for kind in ("mmpp", "gauge") for n in range(8)}
BINS_PER_REQUEST = 6
_TOTALS = (
    *("observations_accepted_total", "observations_late_total", "bins_closed_total"),
    *("alarms_raised_total", "refits_total", "refits_failed_total", "backlog_bytes"),
)


def requests_of(count, seed):
    """Hourly counts with surges. Each is sent in two halves, so a repeat or a loss would show."""
    random, bins = np.random.default_rng(seed), count * BINS_PER_REQUEST
    rates = np.full((len(STREAMS), bins), 50.0)
    surges = random.random(rates.shape) < 0.01
    rates[surges | np.roll(surges, 1, axis=1)] *= 6
    halves = random.poisson(rates, (2, *rates.shape))
    return [
        [
            {
                "stream": name,
                "time": START + HOUR * at,
                "series": row[at:][:BINS_PER_REQUEST].tolist(),
            }
            for half in halves
            for name, row in zip(STREAMS, half, strict=True)
        ]
        for at in range(0, bins, BINS_PER_REQUEST)
    ]


class Sender:
    def __init__(self, service):
        self.service, self.setbacks = service, Counter()

    def call(self, method, path, **options):
        def attempt():
            try:
                reply = self.service.http.request(method, path, **options)
            except httpx.TransportError:
                self.setbacks["broken connections"] += 1
                return None
            if reply.status_code == 503:
                self.setbacks["full" if "maxmemory" in reply.text else "unavailable"] += 1
                return None
            return reply.raise_for_status()

        return eventually(attempt)

    def create_streams(self):
        for name, detector in STREAMS.items():
            settings = {"detector": detector, "interval": "1h", "aggregate": "sum"}
            settings["labels"] = {"service": detector}
            self.call("PUT", stream_path(name), json=settings)

    def send(self, number, rows, wait=False):
        headers, query = {"Idempotency-Key": f"request {number}"}, {"wait": wait}
        self.call(
            "POST", "/v1/observations", content=json.dumps(rows), headers=headers, params=query
        )

    def send_and_hang_up(self, number, rows, seconds):
        body, url = json.dumps(rows).encode(), httpx.URL(self.service.url)
        head = (
            f"Host: localhost\r\nIdempotency-Key: request {number}\r\nContent-Length: {len(body)}"
        )
        with suppress(OSError), socket.create_connection((url.host, url.port)) as line:
            line.sendall(f"POST /v1/observations HTTP/1.1\r\n{head}\r\n\r\n".encode() + body)
            time.sleep(seconds)

    def outcome(self):
        """All that must not depend on faults."""
        for name in STREAMS:
            self.call("POST", f"{stream_path(name)}/flush")

        def totals_at_rest():
            lines = self.call("GET", "/metrics").text.splitlines()
            found = dict(x.removeprefix("tocsin_").rsplit(" ", 1) for x in lines if x[0] != "#")
            return found["refits_queued"] == found["backlog_entries"] == "0.0" and found

        totals = eventually(totals_at_rest)
        alarms = self.call("GET", "/v1/alarms?limit=10000").json()["alarms"]

        def all_grouped():
            found = self.call("GET", "/v1/incidents").json()["incidents"]
            grouped = {each for incident in found for each in incident["alarms"]}
            far = {each["id"] for each in alarms if each["score"] == 1}
            return far <= grouped and [sorted([x["raised"], sorted(x["alarms"])] for x in found)]

        return {
            "incidents": eventually(all_grouped),
            "totals": {name: totals[name] for name in _TOTALS},
            "streams": self.call("GET", "/v1/streams").json()["streams"],
            "series": [self.call("GET", f"{stream_path(x)}/series").json() for x in STREAMS],
            "alarms": alarms,
        }


def _poll(http, feed):
    page = http.get("/v1/alarms/events", params={"cursor": len(feed), "wait": 1})
    if page.status_code != 503:
        feed += page.raise_for_status().json()["events"]
        assert int(page.json()["next"]) == len(feed)


def _listen(http, feed):
    headers = {"Accept": "text/event-stream", "Last-Event-ID": str(len(feed))}
    with http.stream("GET", "/v1/alarms/events", headers=headers, timeout=3) as reply:
        pending = ""
        for text in reply.raise_for_status().iter_text():
            *events, pending = (pending + text).split("\n\n")
            for event in (each for each in events if each.startswith("id: ")):
                number, data = (line.partition(": ")[2] for line in event.splitlines())
                feed.append(json.loads(data))
                assert int(number) == len(feed)


@contextmanager
def subscribers(url):
    """Yields the feeds of a poller and of a listener, which grow until the context ends."""
    done, feeds, failures = threading.Event(), ([], []), []

    def follow(read, feed):
        try:
            with httpx.Client(base_url=url, timeout=30, trust_env=False) as http:
                while not done.wait(0.05):
                    with suppress(httpx.TransportError):
                        read(http, feed)
        except Exception as error:
            failures.append(error)

    with ExitStack() as stack:
        for read, feed in zip((_poll, _listen), feeds, strict=True):
            thread = threading.Thread(target=follow, args=(read, feed))
            thread.start()
            stack.callback(thread.join)
        stack.callback(done.set)
        yield feeds, failures


def run_workload(service, drive, are_created=False):
    """`drive` sends the requests. Returns the outcome, with the feed that every subscriber got."""
    sender = Sender(service)
    with subscribers(service.url) as (feeds, failures):
        if not are_created:
            sender.create_streams()
        drive(sender)
        outcome = sender.outcome()
        log = sender.call("GET", "/v1/alarms/events?limit=10000").json()["events"]
        eventually(lambda: failures or all(len(feed) >= len(log) for feed in feeds))
    assert not failures
    assert feeds == (log, log)
    # Streams of different partitions take turns in no fixed order.
    by_stream = defaultdict(list)
    for event in log:
        by_stream[event["stream"]].append(event)
    return outcome | {"feed": by_stream}


def calmly(requests):
    def drive(sender):
        for number, rows in enumerate(requests):
            sender.send(number, rows)

    return drive
