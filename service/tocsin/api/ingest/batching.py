"""Takes concurrent requests of one plain row each to the store together.

Checking and storing a thousand rows costs little more than one. Each request still has an answer
of its own, as it is refused only if its row is.
"""

import asyncio
import time
from dataclasses import dataclass

from tocsin.api.ingest.storing import IngestOptions, look_up, store_rows
from tocsin.api.service import Service
from tocsin.domain.errors import RowProblem, RowsError
from tocsin.formats.requests.body import observe_plain_rows
from tocsin.formats.rows.json_rows import Row
from tocsin.store.partition.log import RequestKey

# A group that takes longer than this no longer holds up the next.
_PATIENCE_SECONDS = 0.05


@dataclass(frozen=True, slots=True)
class _Waiting:
    row: Row
    key: RequestKey | None
    answer: asyncio.Future[tuple[bool, bool] | None]


class RowBatcher:
    """Its rows all have idempotency keys, or none has."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._waiting: list[_Waiting] = []
        self._is_draining = False
        self._tasks: set[asyncio.Task[None]] = set()

    async def store(self, row: Row, key: RequestKey | None = None) -> tuple[bool, bool] | None:
        """Returns whether the row is late and whether it is old, or raises as its request would.

        None is for a key that has been seen. Nothing is stored, as a retry has to go alone.
        """
        waiting = _Waiting(row, key, asyncio.get_running_loop().create_future())
        self._waiting.append(waiting)
        if not self._is_draining:
            self._is_draining = True
            self._keep(asyncio.create_task(self._drain()))
        return await waiting.answer

    def _keep(self, task: asyncio.Task[None]) -> asyncio.Task[None]:
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _drain(self) -> None:
        while self._waiting:
            group, self._waiting = self._waiting, []
            task = self._keep(asyncio.create_task(self._answer(group)))
            await asyncio.wait([task], timeout=_PATIENCE_SECONDS)
        self._is_draining = False

    async def _first_attempts(self, group: list[_Waiting]) -> list[_Waiting]:
        if not group[0].key:
            return group
        seen = await self._service.log.first_seen_each(each.key for each in group if each.key)
        for each, earlier in zip(group, seen, strict=True):
            if earlier and not each.answer.done():
                each.answer.set_result(None)
        return [each for each, earlier in zip(group, seen, strict=True) if not earlier]

    async def _answer(self, group: list[_Waiting]) -> None:
        service, now, streams = self._service, time.time_ns() // 1000, None
        try:
            if not (group := await self._first_attempts(group)):
                return
            keys = {row: each.key for row, each in enumerate(group, 1) if each.key}
            options = IngestOptions(now, partial=True, tells_late=True, row_keys=keys)
            observations = observe_plain_rows([each.row for each in group], now)
            streams = await look_up(service, observations.names)
            admitted, _ = await store_rows(service, observations, streams, options)
            late, old = set(admitted.late.tolist()), set(admitted.withheld.tolist())
            errors: dict[int, Exception] = {
                each.row - 1: RowsError([RowProblem(1, each.cause)]) for each in admitted.problems
            }
        except Exception as error:
            if len(group) > 1 and streams is None:
                # Nothing is stored yet, and one partition's trouble must not refuse the others.
                await asyncio.gather(*(self._answer([each]) for each in group))
                return
            errors = dict.fromkeys(range(len(group)), error)
        for at, each in enumerate(group):
            if each.answer.done():
                continue  # The request was cancelled.
            if at in errors:
                each.answer.set_exception(errors[at])
            else:
                each.answer.set_result((at + 1 in late, at + 1 in old))
