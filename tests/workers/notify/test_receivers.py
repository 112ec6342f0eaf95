"""A worker against receivers that work, and against those that do not."""

import threading
import time
from email.utils import formatdate

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from tests.support.receivers import (
    SECRET,
    changes_in,
    firing,
    hook_to,
    inbox,
    notifying,
    publish,
    resolved,
    until,
    until_counted,
)
from tocsin.domain.errors import TocsinError
from tocsin.store.alarms.deliveries import Deliveries
from tocsin.store.alarms.log import Alarms
from tocsin.workers.notify import posting

pytestmark = pytest.mark.anyio
A, B = firing("a"), firing("b")
MANY = [firing(f"s{number:02}") for number in range(30)]


async def test_a_retry_keeps_its_id_and_is_signed_afresh_with_each_secret(store, hook):
    hook.answer = lambda _: (429, {"Retry-After": "2"}) if len(hook.requests) == 1 else 200
    new, other = "whsec_" + "A" * 43, "whsec_" + "B" * 43
    receiver = hook_to(hook, secret=[new, SECRET], headers={"Authorization": "Bearer key"})
    async with notifying(store, receiver):
        await publish(store, firing("größe \U0001f514"))
        await until_counted(store, "hook", delivered=1, failed=1)
    first, second = hook.requests
    assert second.at - first.at >= 2
    assert first.headers["webhook-id"] == second.headers["webhook-id"]
    assert first.headers["webhook-timestamp"] < second.headers["webhook-timestamp"]
    assert second.headers["authorization"] == "Bearer key"
    for secret in (new, SECRET):
        message = Webhook(secret).verify(second.body, second.headers)
        assert (message["data"]["stream"], message["url"]) == ("größe \U0001f514", None)
    with pytest.raises(WebhookVerificationError):
        Webhook(other).verify(second.body, second.headers)


async def test_a_receiver_that_hangs_holds_up_no_other(store, hook):
    released = threading.Event()
    with inbox(lambda _: 204 if released.wait(200) else 500) as stuck:
        async with notifying(store, hook_to(stuck, "stuck"), hook_to(hook)):
            await publish(store, A)
            await until(lambda: stuck.requests)
            await publish(store, resolved(A))
            await until_counted(store, "hook", delivered=2)
            assert (await Deliveries(store).totals())["stuck"]["delivered"] == 0
            released.set()
            await until_counted(store, "stuck", delivered=2)


@pytest.mark.parametrize(
    ("status", "headers", "cause", "wait"),
    [
        (307, {"Location": "/elsewhere"}, "status 307, and redirects are not followed", 0),
        (410, {}, "status 410, so it is left alone for an hour", 3600),
        (503, {"Retry-After": "9" * 400}, "status 503", 3600),
        (503, {"Retry-After": formatdate(time.time() + 86_400, usegmt=True)}, "status 503", 3600),
        (503, {"Retry-After": "soon"}, "status 503", 0),
    ],
    ids=["redirect", "gone", "for ever", "tomorrow", "soon"],
)
async def test_refusals(hook, status, headers, cause, wait):
    hook.answer = lambda _: (status, headers)
    async with posting.new_client({}) as client:
        assert await posting.post(client, hook.url, b"{}") == posting.Failure(cause, wait)
    assert len(hook.requests) == 1


async def test_failures_below_http_are_named(hook, monkeypatch):
    async with posting.new_client({}) as client:
        failure = await posting.post(client, hook.url.replace("http", "https"), b"{}")
        assert failure.cause.startswith("TLS failed")
        monkeypatch.setattr(posting, "_TIMEOUT_SECONDS", 0.1)
        hook.answer = lambda _: time.sleep(1) or 204
        assert (await posting.post(client, hook.url, b"{}")).cause == "no answer in 0.1 s"


async def test_a_local_receiver_gets_its_login_and_is_not_behind_the_proxy(hook, monkeypatch):
    with inbox() as proxy:
        monkeypatch.setenv("HTTP_PROXY", proxy.url)
        async with posting.new_client({}) as client:
            assert not await posting.post(client, hook.url.replace("//", "//ana:key@"), b"{}")
    assert (proxy.requests, hook.requests[0].headers["authorization"]) == ([], "Basic YW5hOmtleQ==")


def test_a_missing_certificate_file_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "absent.pem"))
    with pytest.raises(TocsinError, match=r"SSL_CERT_FILE.*No such file"):
        posting.new_client({})


async def test_a_full_queue_drops_the_oldest_only_if_its_receiver_fails(store, hook, caplog):
    with inbox(lambda _: 500) as dead:
        receivers = hook_to(dead, "dead"), hook_to(hook)
        async with notifying(store, *receivers, max_queued_deliveries=5):
            await publish(store, *MANY)
            await until_counted(store, "hook", delivered=30, dropped=0)
            await until_counted(store, "dead", queued=5, dropped=25)
            dead.answer = lambda _: 204
            await until_counted(store, "dead", delivered=5)
    assert sorted(changes_in(dead.taken)) == [(each.stream, "firing") for each in MANY[-5:]]
    assert "dead: dropped 25 deliveries (max_queued_deliveries)" in caplog.text


async def test_a_delivery_is_given_up_at_its_age(store, hook, caplog):
    hook.answer = lambda _: 500
    async with notifying(store, hook_to(hook), delivery_retention="1s"):
        await publish(store, A)
        await until_counted(store, "hook", dropped=1, queued=0)
    assert "hook: dropped 1 deliveries (delivery_retention)" in caplog.text


async def test_an_alert_whose_resolution_left_the_log_unread_is_not_resent(store, hook, caplog):
    receiver = {"name": "on-call", "alertmanager": {"urls": hook.url}}
    async with notifying(store, receiver):
        await publish(store, A, B)
        await until_counted(store, "on-call", delivered=2)
    await publish(store, resolved(A), MANY[0])
    await Alarms(store).forget(None, 1)
    hook.requests.clear()
    async with notifying(store, receiver):
        await until_counted(store, "on-call", delivered=3, dropped=1)
    sent = [alert["labels"]["stream"] for request in hook.requests for alert in request.json]
    assert sorted(sent) == ["b", "s00"]
    assert "dropped 1 events that left the alarm log unread" in caplog.text


async def test_markup_stays_text_in_a_chat(store, hook):
    alarm = firing("<!channel> & @here", summary="ana@example.com\n[click](there) <@U1>")
    async with notifying(store, {"name": "chat", "slack": {"url": hook.url}}):
        await publish(store, alarm)
        [request] = await until(lambda: hook.taken)
    assert request.json["mrkdwn"] is False
    assert request.json["text"].split("\n") == [
        "Firing: &lt;!channel&gt; &amp; @\u200bhere (up)",
        "ana@example.com [click]\u200b(there) &lt;@\u200bU1&gt;",
        f"Since {alarm.start}",
    ]
