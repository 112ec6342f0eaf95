"""The detect worker: runs the engine over the logs of the partitions that fall to it."""

import asyncio
import logging
import secrets
import time
from collections import deque
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress

from tocsin.domain.changes import Changes
from tocsin.domain.entries import Entry, Tick
from tocsin.engine.engine import Engine
from tocsin.store.connection import Connection, StoreError
from tocsin.store.log import Log
from tocsin.store.partition import LeaseLostError, Partition
from tocsin.store.presence import Presence

logger = logging.getLogger(__name__)

_HEARTBEAT_SECONDS = 1.0
_TICK_SECONDS = 0.5
_RETRY_SECONDS = 0.5
_RETRY_AFTER_BUG_SECONDS = 10


async def run_detect(connection: Connection, stop: asyncio.Event) -> None:
    """The live workers share the partitions out by their rank."""
    name, presence = secrets.token_hex(8), Presence(connection)
    partitions = [Partition(connection, number) for number in range(len(connection.partitions))]
    owned: dict[Partition, asyncio.Task[None]] = {}

    async def give_up(leaving: list[Partition]) -> None:
        tasks = [owned.pop(partition) for partition in leaving]
        while tasks:  # The Redis client can swallow a cancellation.
            for task in tasks:
                task.cancel()
            tasks = list((await asyncio.wait(tasks, timeout=_RETRY_SECONDS))[1])
        await asyncio.gather(*(partition.release() for partition in leaving))

    # The engines run off the event loop, so that leases are renewed however long they take.
    with ThreadPoolExecutor(1) as executor:
        try:
            while not stop.is_set():
                try:
                    workers = await presence.roll_call(name)
                    mine = partitions[workers.index(name) :: len(workers)]
                    await give_up([partition for partition in owned if partition not in mine])
                    await asyncio.gather(*(partition.renew() for partition in owned))
                    for partition in set(mine) - owned.keys():
                        runner = PartitionRunner(connection, partition, executor)
                        owned[partition] = asyncio.create_task(runner.run())
                except StoreError as error:
                    logger.warning("the store is unavailable: %s", error)
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), _HEARTBEAT_SECONDS)
        finally:
            with suppress(StoreError):
                await give_up(list(owned))
                await presence.roll_call(name, seconds=0)


class PartitionRunner:
    def __init__(self, connection: Connection, partition: Partition, executor: Executor) -> None:
        self._partition, self._executor = partition, executor
        self._log, self._presence = Log(connection), Presence(connection)
        self._next_tick = 0.0

    async def run(self) -> None:
        """After any failure, forget what is in memory and start again from the last commit."""
        while True:
            try:
                if await self._partition.acquire():
                    await self._work()
            except (LeaseLostError, StoreError) as error:
                logger.debug("partition %d restarts: %r", self._partition.number, error)
            except Exception:
                logger.exception("partition %d is stuck", self._partition.number)
                await asyncio.sleep(_RETRY_AFTER_BUG_SECONDS)
            await asyncio.sleep(_RETRY_SECONDS)

    async def _work(self) -> None:
        partition, loop = self._partition, asyncio.get_running_loop()
        position, saved = await partition.load()
        engine = await loop.run_in_executor(self._executor, Engine, saved)
        del saved
        await partition.relay()
        entries: deque[tuple[int, Entry]] = deque()
        while True:
            if not entries and not engine.has_unfinished_work:
                await self._tick_if_due(engine)
                entries.extend(await partition.read(position, _TICK_SECONDS))
                if not entries:
                    continue
            changes, position = await loop.run_in_executor(
                self._executor, _advance, engine, entries, position
            )
            long_tails = await partition.commit(changes, position)
            if changes.alarms or changes.refits:
                await partition.relay()
            if long_tails:
                await partition.compact(long_tails, engine.kept_bins)

    async def _tick_if_due(self, engine: Engine) -> None:
        """The clock reaches the engine through the log, behind every row that came before."""
        if time.monotonic() < self._next_tick:
            return
        self._next_tick = time.monotonic() + _TICK_SECONDS
        if not await self._partition.is_held():
            raise LeaseLostError
        now = time.time_ns() // 1000
        if engine.wants_tick(now) and await self._presence.senders_can_be_heard():
            await self._log.append(self._partition.number, Tick(now))


def _advance(
    engine: Engine, entries: deque[tuple[int, Entry]], position: int
) -> tuple[Changes, int]:
    engine.resume()
    while entries and not engine.is_full:
        position, entry = entries.popleft()
        engine.apply(position, entry)
    return engine.take_changes(), position
