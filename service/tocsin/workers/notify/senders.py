"""How each kind of receiver is sent its deliveries."""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence

import httpx

from tocsin.domain.alerting.deliveries import Delivery
from tocsin.domain.config.receivers import Alertmanager, PagerDuty, Receiver, Slack, Webhook
from tocsin.formats.outgoing.alertmanager import alerts_body, alerts_url
from tocsin.formats.outgoing.pagerduty import pagerduty_body
from tocsin.formats.outgoing.slack import slack_body
from tocsin.formats.outgoing.webhooks import webhook_body, webhook_headers
from tocsin.workers.notify.posting import Failure, post, rejection

logger = logging.getLogger(__name__)

# Once one Alertmanager of a cluster has the alerts, the others get this long. Resends do the rest.
_STRAGGLER_SECONDS = 1.0


class Sender(ABC):
    at_once: int
    pause = 0.0  # seconds between two rounds

    @abstractmethod
    async def send(self, deliveries: Sequence[Delivery]) -> Sequence[Failure | None]:
        """How each went. Any that it leaves off the end are still to be sent."""


def sender_for(receiver: Receiver, client: httpx.AsyncClient, external_url: str | None) -> Sender:
    if receiver.alertmanager:
        return _ToAlertmanager(receiver.name, receiver.alertmanager, client, external_url)
    if receiver.webhook:
        return _ToWebhook(receiver.webhook, client, external_url)
    if receiver.pagerduty:
        return _ToPagerDuty(receiver.pagerduty, client, external_url)
    assert receiver.slack
    return _ToSlack(receiver.slack, client, external_url)


class _ToAlertmanager(Sender):
    at_once = 256

    def __init__(
        self, name: str, target: Alertmanager, client: httpx.AsyncClient, external_url: str | None
    ) -> None:
        self._name, self._target = name, target
        self._client, self._external_url = client, external_url
        self._reported: set[int] = set()

    async def send(self, deliveries: Sequence[Delivery]) -> Sequence[Failure | None]:
        target = self._target
        body = alerts_body(deliveries, self._external_url, time.time(), target.resend_seconds)
        posts = [asyncio.create_task(post(self._client, alerts_url(x), body)) for x in target.urls]
        try:
            for finished in asyncio.as_completed(posts):
                if not (failure := await finished):
                    await asyncio.wait(posts, timeout=_STRAGGLER_SECONDS)
                    self._report([x.result() if x.done() else Failure("it is slow") for x in posts])
                    break
        finally:
            for each in posts:
                each.cancel()
        return [failure] * len(deliveries)

    def _report(self, members: Sequence[Failure | None]) -> None:
        """Say once that a member fails while the cluster works."""
        failing = {number: each for number, each in enumerate(members, 1) if each}
        for number in failing.keys() - self._reported:
            logger.warning("%s: URL %d failed: %s", self._name, number, failing[number].cause)
        self._reported = set(failing)


class _ToWebhook(Sender):
    at_once = 8

    def __init__(
        self, target: Webhook, client: httpx.AsyncClient, external_url: str | None
    ) -> None:
        self._target, self._client, self._external_url = target, client, external_url

    async def send(self, deliveries: Sequence[Delivery]) -> Sequence[Failure | None]:
        return await asyncio.gather(*map(self._send_one, deliveries))

    async def _send_one(self, delivery: Delivery) -> Failure | None:
        body = webhook_body(delivery.alarm, self._external_url, delivery.change == "update")
        headers = webhook_headers(delivery.alarm, body, self._target.secret, int(time.time()))
        return await post(self._client, self._target.url, body, headers)


class _ToPagerDuty(Sender):
    at_once, pause = 2, 1.0  # A routing key takes about 120 events a minute.

    def __init__(
        self, target: PagerDuty, client: httpx.AsyncClient, external_url: str | None
    ) -> None:
        self._target, self._client, self._external_url = target, client, external_url

    async def send(self, deliveries: Sequence[Delivery]) -> Sequence[Failure | None]:
        key, url = self._target.routing_key, self._target.url
        bodies = [pagerduty_body(each.alarm, key, self._external_url) for each in deliveries]
        return [rejection(await post(self._client, url, body), key) for body in bodies]


class _ToSlack(Sender):
    """People read these in order, so there is one post at a time, with all that fits in it."""

    at_once, pause = 50, 1.0  # Slack takes one post a second.

    def __init__(self, target: Slack, client: httpx.AsyncClient, external_url: str | None) -> None:
        self._target, self._client, self._external_url = target, client, external_url

    async def send(self, deliveries: Sequence[Delivery]) -> Sequence[Failure | None]:
        body, count = slack_body(deliveries, self._external_url)
        return [await post(self._client, self._target.url, body)] * count
