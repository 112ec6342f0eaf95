"""The refit worker: fits models from stored history, away from the path that judges bins."""

import asyncio
import logging
import time
from contextlib import suppress

from tocsin.domain.log.entries import Fitted
from tocsin.domain.log.models import ModelVersion, RefitJob
from tocsin.domain.settings.streams import load_settings
from tocsin.engine.judging.refits import Refit, bins_wanted, failure, run_refits
from tocsin.engine.state.status import still_wants
from tocsin.store.history.reading import read_history
from tocsin.store.partition.log import Log
from tocsin.store.partition.refits import ABANDONED_SECONDS, Claim, RefitQueue
from tocsin.store.partition.streams import Streams
from tocsin.store.redis.connection import Connection
from tocsin.store.redis.servers import STORE_ERRORS
from tocsin_detectors.arrays import Records

logger = logging.getLogger(__name__)

_WAIT_SECONDS = 0.5
# A young fit costs less than the calls to the store around it, so quick ones go in batches.
_BATCH_SECONDS, _QUICK_BATCH, _LARGEST_BATCH = 0.3, 32, 128
# A job that keeps killing its worker must not hold its stream for ever.
_MOST_ATTEMPTS = 10


async def run_refit_worker(connection: Connection, stop: asyncio.Event) -> None:
    """While fits are quick, a second one is read and written as the first is fitted."""
    queue, size = RefitQueue(connection), 1

    async def work(is_second: bool) -> None:
        nonlocal size
        while not stop.is_set():
            try:
                if is_second and size < _QUICK_BATCH:
                    await asyncio.sleep(_BATCH_SECONDS)
                elif claims := await queue.take(_WAIT_SECONDS, size):
                    began = time.monotonic()
                    await _answer(connection, queue, claims)
                    await queue.finish(claims)
                    fitting = int(len(claims) * _BATCH_SECONDS / (time.monotonic() - began))
                    size = max(min(fitting, 2 * max(len(claims), size // 2), _LARGEST_BATCH), 1)
            except STORE_ERRORS as error:
                logger.warning("the store is unavailable: %s", error)
                await asyncio.sleep(_WAIT_SECONDS)

    await asyncio.gather(work(False), work(True))


async def _answer(connection: Connection, queue: RefitQueue, claims: list[Claim]) -> None:
    streams = Streams(connection)
    states = await streams.committed([each.job.stream for each in claims], whole=False)
    wanted = [x for x, y in zip(claims, states, strict=True) if still_wants(y.state, x.job)]
    cause = f"its worker was lost {_MOST_ATTEMPTS} times"
    answers = [failure(each.job, cause) for each in wanted if each.attempt > _MOST_ATTEMPTS]
    jobs = [each.job for each in wanted if each.attempt <= _MOST_ATTEMPTS]
    fitting = asyncio.ensure_future(_fit_all(connection, jobs))
    try:
        while not (await asyncio.wait([fitting], timeout=ABANDONED_SECONDS / 4))[0]:
            with suppress(*STORE_ERRORS):
                await queue.keep(claims)
    finally:
        fitting.cancel()
    if answers := answers + fitting.result():
        await Log(connection).append_answers(answers)


async def _fit_all(connection: Connection, jobs: list[RefitJob]) -> list[Fitted]:
    streams = Streams(connection)
    bases = await streams.versions({x.stream: x.base for x in jobs if x.base})
    spans = {x.stream: bins_wanted(x, bases.get(x.stream)) for x in jobs}
    found = await read_history(connection, spans)
    wanted = await asyncio.to_thread(
        lambda: {x.stream: _bins_for(x, bases.get(x.stream), found[x.stream]) for x in jobs}
    )
    found |= await read_history(connection, {x: y for x, y in wanted.items() if y != spans[x]})
    refits = [Refit(x, wanted[x.stream], found[x.stream], {}, bases.get(x.stream)) for x in jobs]
    plain = [each for each in refits if not load_settings(each.job.settings).is_network]
    answers = await asyncio.to_thread(run_refits, plain, _log_fault)
    for job in (x for x in jobs if load_settings(x.settings).is_network):  # They are large.
        cells = await streams.cells(job.stream, job.first, job.cut)
        refit = Refit(job, wanted[job.stream], found[job.stream], cells)
        answers += await asyncio.to_thread(run_refits, [refit], _log_fault)
    return answers


def _bins_for(job: RefitJob, base: ModelVersion | None, latest: Records) -> range:
    try:
        return bins_wanted(job, base, latest)
    except Exception as error:  # The fit will raise it again, and that is the job's answer.
        _log_fault(job.stream, error)
        return range(job.first, job.cut)


def _log_fault(stream: str, error: Exception) -> None:
    logger.error("the refit of %r failed", stream, exc_info=error)
