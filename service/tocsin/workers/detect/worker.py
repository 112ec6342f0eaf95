"""The detect worker: takes its share of the partitions, and runs each."""

import asyncio
import logging
import secrets
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from tocsin.domain.config.service import Config
from tocsin.store.redis.connection import Connection
from tocsin.store.redis.servers import STORE_ERRORS
from tocsin.store.status.presence import Presence
from tocsin.workers.detect.grouping_runner import run_grouping
from tocsin.workers.detect.pacing import Pacer
from tocsin.workers.detect.partition_runner import PartitionRunner
from tocsin.workers.stopping import cancel_all, stops_within

logger = logging.getLogger(__name__)

_HEARTBEAT_SECONDS = 1.0


async def run_detect(connection: Connection, config: Config, stop: asyncio.Event) -> None:
    """The live workers share the partitions out by their rank."""
    name, presence, pacer = secrets.token_hex(8), Presence(connection), Pacer()
    owned: dict[int, PartitionRunner] = {}
    grouping = {asyncio.create_task(run_grouping(connection, config))}
    # The engines run off the event loop, so that leases are renewed however long they take.
    with ThreadPoolExecutor(1) as executor:
        try:
            while not stop.is_set():
                try:
                    workers = await presence.heartbeat(name)
                except STORE_ERRORS as error:
                    logger.warning("the store is unavailable: %s", error)
                else:
                    mine = range(workers.index(name), len(connection.partitions), len(workers))
                    await _give_up(owned.pop(number) for number in owned.keys() - mine)
                    for number in mine - owned.keys():
                        owned[number] = PartitionRunner(connection, config, number, executor, pacer)
                await stops_within(_HEARTBEAT_SECONDS, stop)
        finally:
            await cancel_all(grouping)
            await _give_up(owned.values())
            with suppress(*STORE_ERRORS):
                await presence.heartbeat(name, seconds=0)


async def _give_up(runners: Iterable[PartitionRunner]) -> None:
    await asyncio.gather(*(runner.stop() for runner in runners))
