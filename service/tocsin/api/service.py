"""What the routes of one API process share."""

import asyncio
import time
from pathlib import Path
from typing import Annotated, NamedTuple

from fastapi import Depends, HTTPException, Request

from tocsin.api.feed import Feed
from tocsin.api.http.bodies import Bodies
from tocsin.api.http.stream_names import Name
from tocsin.api.quota import Quota
from tocsin.domain.config.service import Config
from tocsin.domain.log.entries import Command
from tocsin.domain.log.models import ModelVersion
from tocsin.domain.settings.rules import Rules
from tocsin.domain.settings.streams import Settings, load_settings
from tocsin.engine.state.status import version_of
from tocsin.store.alarms.annotations import Annotations
from tocsin.store.alarms.log import Alarms, Incidents
from tocsin.store.alarms.silences import Silences
from tocsin.store.partition.capacity import CapacityCounts
from tocsin.store.partition.catalog import Catalog
from tocsin.store.partition.log import Log, Receipt
from tocsin.store.partition.streams import Streams
from tocsin.store.redis.connection import Connection
from tocsin.store.status.presence import Presence
from tocsin.store.status.totals import Totals

WAIT_SECONDS, _GROUPING_SECONDS, _UPDATING_SECONDS = 120, 5, 1
_FIRST_POLL_SECONDS, _SLOWEST_POLL_SECONDS = 0.002, 0.1


class Active(NamedTuple):
    """What a stream is being judged by."""

    settings: Settings
    state: bytes
    model: ModelVersion


class Service:
    def __init__(
        self,
        connection: Connection,
        config: Config,
        has_workers: bool,
        data_folder: Path | None = None,
    ) -> None:
        """With workers of its own, a service is ready only when they are."""
        self.has_workers, self.data_folder = has_workers, data_folder
        self.turned_senders_away = False  # since the last heartbeat
        self.connection, self.config, self.rules = connection, config, Rules(config.rules)
        self.alarms, self.catalog = Alarms(connection), Catalog(connection)
        self.log, self.presence = Log(connection), Presence(connection)
        self.streams, self.totals = Streams(connection), Totals(connection)
        self.capacity, self.bodies = CapacityCounts(connection), Bodies(config)
        self.silences, self.preview_turn = Silences(connection), asyncio.Lock()
        self.quota = Quota(self.catalog, config)
        self.incidents, self.annotations = Incidents(connection), Annotations(connection)
        self.feed = Feed(self.alarms, config.max_subscribers)
        self.incident_feed = Feed(self.incidents, config.max_subscribers)

    async def active_model(self, name: str, settings: Settings) -> Active | None:
        [stored] = await self.streams.committed([name])
        if not (stored.settings and stored.state):
            return None
        applied, version = load_settings(stored.settings), version_of(stored.state)
        # The workers may not have got to a change that discards the models.
        kept = await self.streams.models(name) if settings.keeps_models_of(applied) else []
        return next((Active(applied, stored.state, x) for x in kept if x.version == version), None)

    async def finished(self, receipts: list[Receipt], seconds: float = WAIT_SECONDS) -> bool:
        """Wait for the workers to be done with these log entries."""
        deadline, pause = time.monotonic() + seconds, _FIRST_POLL_SECONDS
        while receipts and time.monotonic() < deadline and not self.feed.closed:
            await asyncio.sleep(pause)
            receipts = await self.log.unfinished(receipts)
            pause = min(pause * 1.5, _SLOWEST_POLL_SECONDS)
        return not receipts

    async def grouped(self) -> None:
        """Give the incidents a moment to take account of every alarm so far."""
        event, update = (await self.alarms.events(0, 0)).latest, await self.alarms.latest_update()
        began = time.monotonic()
        while (waited := time.monotonic() - began) < _GROUPING_SECONDS:
            if await self.incidents.have_caught_up(event, update * (waited < _UPDATING_SECONDS)):
                break
            await asyncio.sleep(_SLOWEST_POLL_SECONDS / 2)

    async def run_command(self, *entries: Command) -> None:
        """Log entries, and wait for their effect."""
        receipts = []
        for entry in entries:
            partition = self.connection.partition_of(entry.stream)
            receipts.append(
                Receipt(partition, await self.log.append(partition, entry), [entry.stream])
            )
        if not await self.finished(receipts):
            raise HTTPException(503, "the request is stored, but no worker has finished it yet")


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


Served = Annotated[Service, Depends(_service)]


async def _settings(name: Name, service: Served) -> Settings:
    if (settings := await service.catalog.get(name)) is None:
        raise HTTPException(404, f"there is no stream {name!r}")
    return settings


Existing = Annotated[Settings, Depends(_settings)]
