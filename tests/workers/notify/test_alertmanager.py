"""A worker against the real Alertmanager."""

import threading

import pytest

from tests.support.prometheus import alertmanager
from tests.support.receivers import firing, notifying, publish, resolved, until, until_counted

pytestmark = pytest.mark.anyio
A = firing("a")


@pytest.fixture
def peer():
    with alertmanager() as running:
        yield running


def on_call(*urls, **more):
    return {"name": "on-call", "alertmanager": {"urls": list(urls), **more}}


async def test_any_names_make_valid_alerts_and_no_two_streams_merge(store, peer):
    labels = dict.fromkeys(("stream", "alertname", "a.b", "a-b", "a_b", "é", "", "9"), "x")
    names = ["a.b", "a_b", "A.B", 'a{b="é"}', " a", "a ", "\\"]
    alarms = [firing(name, labels=labels | {"empty": ""}) for name in names]
    alarms.append(firing("a sender whose clock is ahead", 86_400))
    async with notifying(store, on_call(peer.url + "/")):
        await publish(store, *alarms)
        await until_counted(store, "on-call", delivered=len(alarms))
        alerts = {alert["labels"]["stream"]: alert["labels"] for alert in peer.alerts()}
        assert sorted(alerts) == sorted(alarm.stream for alarm in alarms)
        assert list(alerts["a.b"].values()).count("x") == len(labels)
        assert alerts["a.b"]["alertname"] == "TocsinAlarm"
        await publish(store, *(resolved(alarm, labels={"now": "changed"}) for alarm in alarms))
        await until_counted(store, "on-call", delivered=2 * len(alarms))
    assert peer.alerts() == []


async def test_resends_keep_the_latest_alarm_firing_through_a_restart(store, peer):
    later = firing("a", 60)
    async with notifying(store, on_call(peer.url, resend_interval="1s")):
        await publish(store, A, resolved(A), later)
        await until_counted(store, "on-call", delivered=3)
        [before] = await until(peer.alerts)
        await until(lambda: any(each["endsAt"] > before["endsAt"] for each in peer.alerts()))
        peer.stop()
        peer.start()
        [after] = await until(peer.alerts)
    assert before["annotations"]["alarm_id"] == after["annotations"]["alarm_id"] == later.id


async def test_every_member_is_told_and_one_that_hangs_stops_nothing(store, peer, hook, caplog):
    released = threading.Event()
    hook.answer = lambda _: released.wait(200) and 500
    with alertmanager() as other:
        async with notifying(store, on_call(hook.url, peer.url, f"{other.url}/api/v2/alerts")):
            await publish(store, A)
            await until_counted(store, "on-call", delivered=1, failed=0)
            released.set()
            await until(lambda: peer.alerts() and other.alerts())
    assert "on-call: URL 1 failed: it is slow" in caplog.text
