"""Feeds the demo's streams to a service through HTTP, like anyone's, and prints their alarms."""

import signal
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial

from tocsin.cli.demo.flows import flows_between
from tocsin.cli.demo.streams import STREAMS, Simulated
from tocsin.cli.escaping import as_text
from tocsin.cli.terminal import note
from tocsin.client.remote import Remote, stream_path
from tocsin.domain.errors import TocsinError
from tocsin.domain.input.flows import OWNER
from tocsin.domain.settings.flow_settings import flow_settings
from tocsin.domain.settings.streams import SettingsChange
from tocsin.domain.times import parse_time
from tocsin_detectors.durations import MILLISECOND, SECOND

_FLOW_HISTORY = 900  # seconds


def start_feeding(url: str, token: str | None) -> list[threading.Thread]:
    note(
        "Feeding simulated streams. Each has a planted event; the service api has one every 2 min."
    )
    works = [
        _print_alarms,
        _print_incidents,
        _feed_flows,
        *(partial(_feed, stream) for stream in STREAMS),
    ]
    threads = [threading.Thread(target=_run, args=(x, url, token), daemon=True) for x in works]
    for thread in threads:
        thread.start()
    return threads


def feed_until_stopped(url: str, token: str | None) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        with closing(Remote(url, token)) as remote:
            remote.call("GET", "/v1/streams", limit=1)
        threads = start_feeding(url, token)
        while all(thread.is_alive() for thread in threads):
            time.sleep(1)
        raise TocsinError("the demo cannot go on")


def _run(work: Callable[[Remote], None], url: str, token: str | None) -> None:
    try:
        with closing(Remote(url, token)) as remote:
            work(remote)
    except TocsinError as error:
        note(f"the demo stopped: {error}")


def _feed(stream: Simulated, remote: Remote) -> None:
    def bin_at(seconds: float) -> int:
        return int(seconds * 1000) // stream.milliseconds

    def send(sent: int, until: float, **query: str) -> int:
        if bin_at(until) > sent:
            remote.call(
                "POST", "/v1/observations", stream.rows(sent, bin_at(until), began), **query
            )
        return max(sent, bin_at(until))

    settings = {"detector": stream.detector, "interval": f"{stream.milliseconds}ms"}
    labels = {"demo": "yes", "team": stream.name.partition("/")[0]}
    is_live = stream.milliseconds == STREAMS[0].milliseconds
    labels |= {"service": "api"} if is_live else {}
    newest = remote.call("PUT", stream_path(stream.name), settings | {"labels": labels})["newest"]
    if not is_live:
        _await_first_model(remote)
    began = time.time()
    resumed = parse_time(newest) // MILLISECOND // stream.milliseconds + 1 if newest else 0
    sent = max(bin_at(began - stream.history), resumed)
    sent = send(sent, began - stream.replayed, history="true", wait="true")
    while True:
        sent = send(sent, time.time())
        time.sleep(1 - time.time() % 1)


def _await_first_model(remote: Remote) -> None:
    """The live alarm goes first, as other streams' fits would keep it waiting."""
    while not (remote.call("GET", stream_path(STREAMS[0].name)) or {}).get("model"):
        time.sleep(0.2)


def _feed_flows(remote: Remote) -> None:
    _await_first_model(remote)
    source, began = "office", time.time()
    settings = flow_settings(source, [OWNER], lambda _: SettingsChange(interval="1s", grace="2s"))
    [(name, chosen)] = settings.items()
    newest = remote.call("PUT", stream_path(name), chosen.model_dump())["newest"]
    sent = max(int(began) - _FLOW_HISTORY, parse_time(newest) // SECOND + 1 if newest else 0)
    query = {"history": "true", "wait": "true"}
    while True:
        rows = flows_between(sent, now := int(time.time()), began)
        remote.call("POST", "/v1/flows", rows, stream=source, **query)
        sent, query = max(sent, now), {}
        time.sleep(1 - time.time() % 1)


def _print_alarms(remote: Remote) -> None:
    cursor = ""
    while True:
        page = remote.call("GET", "/v1/alarms/events", cursor=cursor, wait=30)
        for alarm in page["events"]:
            head = f"{alarm['state'].upper():8}  {alarm['end'] or alarm['raised']}"
            line = f"{head}  {alarm['stream']:18}  {alarm['direction']:6}  {alarm['summary']}"
            print(as_text(line), flush=True)
        cursor = page["next"]


def _print_incidents(remote: Remote) -> None:
    """Those of a group. A lone stream's would repeat its alarm."""
    cursor = ""
    while True:
        page = remote.call("GET", "/v1/incidents/events", cursor=cursor, wait=30)
        for each in page["events"]:
            if "stream" not in each["group"] and each["state"] == "firing":
                print(as_text(f"INCIDENT  {each['raised']}  {each['summary']}"), flush=True)
        cursor = page["next"]
