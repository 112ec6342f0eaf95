"""The refit worker: fits models from stored history, away from the path that judges bins."""

import asyncio
import logging
from contextlib import suppress

from tocsin.domain.entries import Fitted
from tocsin.domain.errors import describe_error
from tocsin.domain.models import RefitJob
from tocsin.domain.settings import load_settings
from tocsin.engine.refits import run_refit
from tocsin.engine.status import still_wants
from tocsin.store.partition.log import Log
from tocsin.store.partition.refits import ABANDONED_SECONDS, Claim, RefitQueue
from tocsin.store.partition.streams import Streams
from tocsin.store.redis.connection import Connection
from tocsin.store.redis.servers import STORE_ERRORS
from tocsin_detectors.arrays import Records

logger = logging.getLogger(__name__)

_WAIT_SECONDS = 0.5
# A job that keeps killing its worker must not hold its stream for ever.
_MOST_ATTEMPTS = 10


async def run_refits(connection: Connection, stop: asyncio.Event) -> None:
    queue = RefitQueue(connection)
    while not stop.is_set():
        try:
            if claim := await queue.take(_WAIT_SECONDS):
                await _answer(connection, queue, claim)
                await queue.finish(claim)
        except STORE_ERRORS as error:
            logger.warning("the store is unavailable: %s", error)
            await asyncio.sleep(_WAIT_SECONDS)


async def _answer(connection: Connection, queue: RefitQueue, claim: Claim) -> None:
    job, streams = claim.job, Streams(connection)
    [committed] = await streams.committed([job.stream], whole=False)
    if not still_wants(committed.state, job):
        return
    if claim.attempt > _MOST_ATTEMPTS:
        fitted = _failure(job, f"its worker was lost {_MOST_ATTEMPTS} times")
    else:
        fitted = await _fit_while_keeping(queue, claim, streams)
    await Log(connection).append(connection.partition_of(job.stream), fitted)


async def _fit_while_keeping(queue: RefitQueue, claim: Claim, streams: Streams) -> Fitted:
    job = claim.job
    history = await streams.history(job.stream, job.first, job.cut)
    is_network = load_settings(job.settings).is_network
    cells = await streams.cells(job.stream, job.first, job.cut) if is_network else {}
    fitting = asyncio.ensure_future(asyncio.to_thread(_fit, job, history, cells))
    while not (await asyncio.wait([fitting], timeout=ABANDONED_SECONDS / 4))[0]:
        with suppress(*STORE_ERRORS):
            await queue.keep(claim)
    return fitting.result()


def _fit(job: RefitJob, history: Records, cells: dict[int, bytes]) -> Fitted:
    try:
        return run_refit(job, history, cells)
    except Exception as error:  # The stream waits for an answer, so every job gets one.
        logger.exception("the refit of %r failed", job.stream)
        return _failure(job, describe_error(error))


def _failure(job: RefitJob, cause: str) -> Fitted:
    return Fitted(job.stream, job.born, job.ticket, error=cause)
