"""What the routes of one API process share."""

import asyncio
import time
from typing import Annotated

from fastapi import Depends, HTTPException, Request

from tocsin.api.bodies import Bodies
from tocsin.api.feed import Feed
from tocsin.api.quota import Quota
from tocsin.domain.config import Config
from tocsin.domain.entries import Command
from tocsin.domain.rules import Rules
from tocsin.store.alarms import Alarms
from tocsin.store.capacity import Tallies
from tocsin.store.catalog import Catalog
from tocsin.store.connection import Connection
from tocsin.store.log import Log, Receipt
from tocsin.store.presence import Presence
from tocsin.store.silences import Silences
from tocsin.store.streams import Streams
from tocsin.store.totals import Totals

WAIT_SECONDS = 120
_FIRST_POLL_SECONDS, _SLOWEST_POLL_SECONDS = 0.002, 0.1


class Service:
    def __init__(self, connection: Connection, config: Config, has_workers: bool) -> None:
        """With workers of its own, a service is ready only when they are."""
        self.has_workers = has_workers
        self.turned_senders_away = False  # since the last heartbeat
        self.connection, self.config, self.rules = connection, config, Rules(config.rules)
        self.alarms, self.catalog = Alarms(connection), Catalog(connection)
        self.log, self.presence = Log(connection), Presence(connection)
        self.streams, self.totals = Streams(connection), Totals(connection)
        self.tallies, self.bodies = Tallies(connection), Bodies(config)
        self.silences, self.preview_turn = Silences(connection), asyncio.Lock()
        self.quota = Quota(self.catalog, config)
        self.feed = Feed(self.alarms, config.max_subscribers)

    async def finished(self, receipts: list[Receipt], seconds: float = WAIT_SECONDS) -> bool:
        """Wait for the workers to be done with these log entries."""
        deadline, pause = time.monotonic() + seconds, _FIRST_POLL_SECONDS
        while receipts and time.monotonic() < deadline and not self.feed.closed:
            await asyncio.sleep(pause)
            receipts = await self.log.unfinished(receipts)
            pause = min(pause * 1.5, _SLOWEST_POLL_SECONDS)
        return not receipts

    async def carry_out(self, entry: Command) -> None:
        """Log an entry, and wait for its effect."""
        partition = self.connection.partition_of(entry.stream)
        receipt = Receipt(partition, await self.log.append(partition, entry), [entry.stream])
        if not await self.finished([receipt]):
            raise HTTPException(503, "the request is stored, but no worker has finished it yet")


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


Served = Annotated[Service, Depends(_service)]
