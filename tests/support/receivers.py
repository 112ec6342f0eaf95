"""Receivers on loopback, the recipes of the docs, and alarms to send them."""

import asyncio
import base64
import json
import time
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler
from inspect import iscoroutinefunction

from tests.support.docs import blocks
from tests.support.prometheus import serving
from tests.support.running import eventually
from tocsin.domain.alerting.alarms import Alarm, alarm_id
from tocsin.domain.config.service import Config
from tocsin.domain.log.changes import AlarmEvent
from tocsin.domain.times import format_time
from tocsin.store.alarms.deliveries import Deliveries
from tocsin.store.alarms.log import Alarms, outbox_fields
from tocsin.workers.notify.worker import run_notify

SECRET = "whsec_" + base64.b64encode(b"a key of thirty-two bytes, to go").decode()
ALERTMANAGER_RECIPE, _WEBHOOK, SLACK_RECIPE, PAGERDUTY_RECIPE, _ROUTE = blocks(
    "notifications.md", "yaml"
)
WEBHOOK_RECIPE = _WEBHOOK + _ROUTE
_AN_HOUR_AGO = int(time.time() - 3600) * 10**6


@dataclass
class Request:
    path: str
    headers: dict
    body: bytes
    at: float
    status: int = 0

    @property
    def json(self):
        return json.loads(self.body)


class Inbox:
    """`answer` takes a request, and returns a status, or that with headers and perhaps a body."""

    def __init__(self, answer):
        self.url, self.requests, self.answer = None, [], answer

    @property
    def taken(self):
        return [each for each in self.requests if 200 <= each.status < 300]

    def wait_for(self, count):
        eventually(lambda: len(self.taken) >= count)
        return self.taken


@contextmanager
def inbox(answer=lambda request: 204):
    box = Inbox(answer)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            headers = {name.lower(): value for name, value in self.headers.items()}
            box.requests.append(request := Request(self.path, headers, body, time.monotonic()))
            reply = box.answer(request)
            request.status, extra, *text = reply if isinstance(reply, tuple) else (reply, {})
            with suppress(ConnectionError):
                self.send_response(request.status)
                for name, value in extra.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(b"".join(text))

    with serving(Handler) as address:
        box.url = f"http://{address}"
        yield box


def changes_in(requests):
    """The stream and the state of each webhook message."""
    return [(each.json["data"]["stream"], each.json["data"]["state"]) for each in requests]


def firing(stream, second=0, **fields):
    raised = _AN_HOUR_AGO + second * 10**6
    usual = {"detector": "mmpp", "direction": "up", "summary": "90 more", "labels": {}}
    return Alarm(
        id=alarm_id(stream, raised),
        stream=stream,
        state="firing",
        start=format_time(raised - 10**6),
        raised=format_time(raised),
        end=None,
        score=0.9,
        details={"excess": 90},
        **usual | fields,
    )


def resolved(alarm, **fields):
    return alarm.model_copy(update={"state": "resolved", "end": alarm.raised, **fields})


async def publish(connection, *alarms, timely=True):
    """As a detect worker does."""
    alarms = [x.model_copy(update={"withheld": None if timely else "old data"}) for x in alarms]
    fields = [each for x in alarms for each in outbox_fields(AlarmEvent(x, 1))[1::2]]
    await Alarms(connection).publish(fields)


async def until(check):
    """`eventually`, beside a worker in this event loop. `check` may be a coroutine function."""
    async with asyncio.timeout(240):
        while not (found := await check() if iscoroutinefunction(check) else check()):
            await asyncio.sleep(0.02)
    return found


async def until_counted(connection, name, **counts):
    async def reached():
        totals = (await Deliveries(connection).totals())[name]
        return all(totals[key] == count for key, count in counts.items()) and totals

    return await until(reached)


def hook_to(box, name="hook", secret=SECRET, **more):
    return {"name": name, "webhook": {"url": box.url, "secret": secret}, **more}


@asynccontextmanager
async def notifying(connection, *receivers, **settings):
    """A notify worker in this process."""
    config, stop = Config(receivers=receivers, **settings), asyncio.Event()
    for receiver in config.receivers:
        await Deliveries(connection).add_receiver(receiver.queue)
    worker = asyncio.create_task(run_notify(connection, config, stop))
    try:
        yield
    finally:
        stop.set()
        await worker
