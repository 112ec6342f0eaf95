"""Runs the engine over one partition's log, for as long as it is this worker's."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from typing import TypeVar

from tocsin.domain.config.service import Config
from tocsin.domain.log.changes import Changes
from tocsin.domain.log.entries import Entry
from tocsin.engine.engine import Engine
from tocsin.engine.state.status import version_of
from tocsin.store.partition.owner import Partition
from tocsin.store.partition.refits import RefitQueue
from tocsin.store.redis.connection import Connection
from tocsin.store.redis.lease import LeaseLostError
from tocsin.store.redis.servers import STORE_ERRORS
from tocsin.workers.detect.maintenance import TICK_SECONDS, Maintenance
from tocsin.workers.detect.pacing import Pacer
from tocsin.workers.stopping import cancel_all

logger = logging.getLogger(__name__)

_RENEW_SECONDS = 1.0
_RETRY_SECONDS = 0.5
_RETRY_AFTER_BUG_SECONDS = 10
# Compaction keeps ahead at a page for so many bins, and holds up no commit for long.
_BINS_PER_PAGE = 1000

_Result = TypeVar("_Result")


class PartitionRunner:
    """It starts at once."""

    def __init__(
        self, connection: Connection, config: Config, number: int, executor: Executor, pacer: Pacer
    ) -> None:
        self._partition, self._executor = Partition(connection, number), executor
        self._refits, self._pacer = RefitQueue(connection), pacer
        self._new_maintenance = partial(Maintenance, connection, config, self._partition)
        self._was_working = True
        self._tasks = {asyncio.create_task(each) for each in (self._run(), self._keep_lease())}

    async def stop(self) -> None:
        await cancel_all(self._tasks)
        await self._release()

    async def _release(self) -> None:
        with suppress(*STORE_ERRORS):
            await self._partition.lease.release()

    async def _keep_lease(self) -> None:
        while True:
            await asyncio.sleep(_RENEW_SECONDS)
            with suppress(*STORE_ERRORS):
                await self._partition.lease.renew()

    async def _run(self) -> None:
        """After any failure, forget what is in memory and start again from the last commit."""
        number = self._partition.number
        while True:
            try:
                if await self._partition.lease.acquire():
                    await self._work()
            except LeaseLostError:
                logger.debug("partition %d has another owner", number)
            except STORE_ERRORS as error:
                if self._was_working:
                    logger.warning("partition %d waits for the store: %s", number, error)
                self._was_working = False
            except Exception:
                logger.exception("partition %d is stuck", number)
                await self._release()  # so that the probe and the metrics show it
                await asyncio.sleep(_RETRY_AFTER_BUG_SECONDS)
            await asyncio.sleep(_RETRY_SECONDS)

    async def _work(self) -> None:
        partition = self._partition
        position, slots_used = await partition.progress()
        engine = Engine(slots_used=slots_used)
        async for saved in partition.load(version_of):
            await self._off_the_loop(partial(engine.restore, saved))
        await partition.relay()
        engine.reuse_slots(partition.take_free_slots())
        maintenance, self._was_working = self._new_maintenance(), True
        entries: deque[tuple[int, Entry]] = deque()
        while True:
            await maintenance.offer_lost_jobs()
            if not entries and not engine.has_unfinished_work:
                await maintenance.tick(engine)
                await maintenance.enforce_retention(engine)
                wait = None if partition.wants_compaction else TICK_SECONDS
                entries.extend(await partition.read(position, wait))
            bins = 0
            if entries or engine.has_unfinished_work:
                work = partial(_advance, engine, entries, position)
                changes, position = await self._off_the_loop(work)
                await self._commit(changes, position)
                bins, streams = changes.counts["bins"], sum(len(x.slots) for x in changes.states)
                del changes  # It may be large, and the next one far off.
                await self._pacer.turn(streams)
            await partition.compact(1 + bins // _BINS_PER_PAGE, engine.settings_of)
            engine.reuse_slots(partition.take_free_slots())

    async def _commit(self, changes: Changes, position: int) -> None:
        await self._partition.commit(changes, position)
        for name, error in changes.faults.items():
            if error:
                logger.error("the detector failed on %r", name, exc_info=error)
        if changes.alarms or changes.firing:
            await self._partition.relay()
        for urgent in (True, False):
            jobs = [
                job for job in changes.refits if bool(changes.waiting.get(job.stream)) == urgent
            ]
            await self._refits.offer(jobs, urgent=urgent)

    async def _off_the_loop(self, work: Callable[[], _Result]) -> _Result:
        return await asyncio.get_running_loop().run_in_executor(self._executor, work)


def _advance(
    engine: Engine, entries: deque[tuple[int, Entry]], position: int
) -> tuple[Changes, int]:
    numbers = [position, *(number for number, _ in entries)]
    engine.advance(entries)
    return engine.take_changes(), numbers[-1 - len(entries)]
