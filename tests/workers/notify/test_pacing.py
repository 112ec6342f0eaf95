"""Receivers that must not be flooded, and alarms that must not slip between two flushes."""

import asyncio
from types import SimpleNamespace

import yaml

from tests.support.deploy_files import DEPLOY
from tests.support.prometheus import alertmanager
from tests.support.receivers import (
    firing,
    inbox,
    notifying,
    publish,
    resolved,
    until,
    until_counted,
)
from tocsin.domain.alerting.deliveries import Delivery, SavedQueue, labels_of
from tocsin.domain.config.receivers import Receiver
from tocsin.store.redis.connection import connect
from tocsin.workers.notify.delivery_queue import DeliveryQueue


def test_many_alarms_are_few_slack_messages_that_keep_their_order(redis_url):
    names = [f"stream {number}" for number in range(120)]

    async def run():
        receiver = {"name": "chat", "slack": {"url": chat.url}}
        async with connect(redis_url, 1) as store, notifying(store, receiver):
            await publish(store, *map(firing, names))
            await until_counted(store, "chat", delivered=len(names))

    with inbox() as chat:
        asyncio.run(run())
    texts = [request.json["text"] for request in chat.requests]
    told = [part.split(" (")[0] for text in texts for part in text.split("\n\n")]
    assert told == [f"Firing: {name}" for name in names]
    assert (len(texts) <= 6, max(map(len, texts)) < 4000) == (True, True)


def test_the_shipped_route_sends_a_short_alarm_beside_a_long_one(redis_url):
    def told(stream):
        alerts = [alert for request in hook.requests for alert in request.json["alerts"]]
        return {alert["status"] for alert in alerts if alert["labels"]["stream"] == stream}

    async def run():
        receiver = {"name": "pager", "alertmanager": {"urls": manager.url}}
        async with connect(redis_url, 1) as store, notifying(store, receiver):
            await publish(store, firing("long"))
            await until(lambda: told("long"))
            await publish(store, short := firing("short"))
            await until_counted(store, "pager", delivered=2)
            await asyncio.sleep(2)
            await publish(store, resolved(short))
            await until(lambda: told("short"))

    config = yaml.safe_load((DEPLOY / "alertmanager.yml").read_text())
    with inbox() as hook:
        config["receivers"][0]["webhook_configs"] = [{"url": hook.url}]
        with alertmanager(yaml.safe_dump(config)) as manager:
            asyncio.run(run())
    assert "firing" in told("short")


def test_a_silenced_alarm_is_not_counted_as_stuck():
    receiver = Receiver(name="chat", slack={"url": "http://localhost"})
    alarms = firing("muted"), firing("heard")
    queued = [
        Delivery(number=at, logged=0, alarm=x, labels=labels_of(x)) for at, x in enumerate(alarms)
    ]
    queue = DeliveryQueue(receiver, SavedQueue(0, queued, []))
    queue.hold([SimpleNamespace(mutes=lambda labels: labels["stream"] == "muted")], 0)
    assert queue.take_changes().held == 1
    queue.hold([], 0)
    assert queue.take_changes().held == 0
