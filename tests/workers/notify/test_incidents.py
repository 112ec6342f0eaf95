"""From alarms, through the grouper, to each kind of receiver."""

import asyncio
from contextlib import asynccontextmanager
from datetime import datetime

import pytest
from standardwebhooks import Webhook

from tests.support.prometheus import alertmanager
from tests.support.receivers import (
    SECRET,
    firing,
    hook_to,
    inbox,
    notifying,
    publish,
    resolved,
    until,
    until_counted,
)
from tocsin.domain.config.service import Config
from tocsin.store.alarms.log import Incidents
from tocsin.workers.detect.grouping_runner import run_grouping
from tocsin.workers.stopping import cancel_all

pytestmark = pytest.mark.anyio
KEY = "0123456789abcdef" * 2


def of_shop(stream, second=0):
    return firing(stream, second, labels={"service": "shop"})


@asynccontextmanager
async def grouping(store):
    running = {asyncio.create_task(run_grouping(store, Config()))}
    yield
    await cancel_all(running)


def as_pagerduty(request):
    """Answers as the documentation of the Events API, version 2, says."""
    event, payload = request.json, request.json.get("payload", {})
    is_valid = event["routing_key"] == KEY and len(event["dedup_key"]) <= 255
    if event["event_action"] == "trigger":
        is_valid &= bool(0 < len(payload["summary"]) <= 1024 and payload["source"])
        is_valid &= payload["severity"] in ("critical", "error", "warning", "info")
        is_valid &= datetime.fromisoformat(payload["timestamp"]).tzinfo is not None
    return 202 if is_valid and len(request.body) <= 512_000 else 400


async def test_each_receiver_hears_of_the_opening_a_worsening_and_the_end(store, hook):
    first, mild = [of_shop("a"), of_shop("b")], of_shop("c", 300)
    spread = [of_shop(name, 600) for name in "defg"]
    with inbox(as_pagerduty) as pager, inbox() as chat, alertmanager() as peer:
        receivers = [
            hook_to(hook),
            {"name": "pager", "pagerduty": {"routing_key": KEY, "url": pager.url}},
            {"name": "chat", "slack": {"url": chat.url}},
            {"name": "on-call", "alertmanager": {"urls": [peer.url]}},
        ]

        async def told(count):
            for each in receivers:
                await until_counted(store, each["name"], delivered=count, failed=0)

        of_incidents = [each | {"send": "incidents"} for each in receivers]
        async with grouping(store), notifying(store, *of_incidents, external_url="https://t"):
            await publish(store, *first)
            await told(1)
            await publish(store, mild)
            await publish(store, *spread)
            await told(2)
            [alert] = await until(peer.alerts)
            await publish(store, *map(resolved, [*first, mild, *spread]))
            await told(3)
        assert peer.alerts() == []
    messages = [Webhook(SECRET).verify(each.body, each.headers) for each in hook.requests]
    assert [(x["type"], x["data"]["alarm_count"]) for x in messages] == [
        ("incident.firing", 2),
        ("incident.firing", 7),
        ("incident.resolved", 7),
    ]
    assert len({each.headers["webhook-id"] for each in hook.requests}) == 3
    name = messages[0]["data"]["id"]
    assert messages[0]["url"] == f"https://t/#/incidents/{name}"
    labels = {"alertname": "TocsinIncident", "service": "shop", "incident": name}
    assert alert["labels"] == labels | {"worsened": "1"}
    actions = [(each.json["event_action"], each.json["dedup_key"]) for each in pager.taken]
    assert actions == [("trigger", name), ("trigger", name), ("resolve", name)]
    assert [x.json["text"].partition(":")[0] for x in chat.taken] == ["Firing", "Worse", "Resolved"]


async def test_ten_thousand_alarms_are_one_bounded_incident(store):
    alarms = [of_shop(f"s{number}", number % 120) for number in range(10_000)]
    async with grouping(store):
        for at in range(0, len(alarms), 500):
            await publish(store, *alarms[at : at + 500])

        async def is_grouped():
            return await Incidents(store).have_caught_up(len(alarms))

        await until(is_grouped)
    [found], _ = await Incidents(store).page()
    assert found.alarm_count == 10_000
    assert len(found.model_dump_json()) < 10_000
    assert (await Incidents(store).events(0, 100)).latest == 1
