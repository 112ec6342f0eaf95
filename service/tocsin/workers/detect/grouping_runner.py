"""Runs the grouper, in whichever detect worker holds its lease."""

import asyncio
import logging
import time
from contextlib import suppress

from tocsin.domain.config.service import Config
from tocsin.store.alarms.grouping import Grouping
from tocsin.store.alarms.log import Alarms
from tocsin.store.redis.connection import Connection
from tocsin.store.redis.lease import LeaseLostError
from tocsin.store.redis.servers import STORE_ERRORS
from tocsin.workers.detect.grouper import Grouper
from tocsin.workers.stopping import cancel_all

logger = logging.getLogger(__name__)

_RENEW_SECONDS, _RETRY_SECONDS, _RETRY_AFTER_BUG_SECONDS = 1.0, 0.5, 10
_IDLE_SECONDS, _SWEEP_SECONDS = 0.5, 30
# One bin's alarms come from many partitions, and the first message should tell of them all.
_GATHER_SECONDS = 0.25


async def run_grouping(connection: Connection, config: Config) -> None:
    """After any failure, it forgets what is in memory and starts again from the last commit."""
    store = Grouping(connection)
    renewing = {asyncio.create_task(_keep(store))}
    try:
        while True:
            try:
                if await store.acquire():
                    await _work(connection, config, store)
            except (LeaseLostError, *STORE_ERRORS) as error:
                logger.debug("grouping waits: %r", error)
            except Exception:
                logger.exception("grouping is stuck")
                await asyncio.sleep(_RETRY_AFTER_BUG_SECONDS)
            await asyncio.sleep(_RETRY_SECONDS)
    finally:
        await cancel_all(renewing)
        with suppress(*STORE_ERRORS):
            await store.release()


async def _work(connection: Connection, config: Config, store: Grouping) -> None:
    grouper, next_sweep = Grouper(connection, config, store), 0.0
    await grouper.load()
    while True:
        await store.check()
        if time.monotonic() >= next_sweep:
            next_sweep = time.monotonic() + _SWEEP_SECONDS
            await store.sweep()
        if await grouper.step() and await Alarms(connection).await_event(
            grouper.cursor, _IDLE_SECONDS
        ):
            await asyncio.sleep(_GATHER_SECONDS)


async def _keep(store: Grouping) -> None:
    while True:
        await asyncio.sleep(_RENEW_SECONDS)
        with suppress(*STORE_ERRORS):
            await store.renew()
