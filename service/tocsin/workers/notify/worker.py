"""The notify worker: serves each receiver whose lease it can get, each in a task of its own."""

import asyncio
import logging
from contextlib import AsyncExitStack, suppress

from tocsin.domain.config.receivers import Receiver
from tocsin.domain.config.service import Config
from tocsin.store.alarms.deliveries import Deliveries, ReceiverLease
from tocsin.store.redis.connection import Connection
from tocsin.store.redis.lease import LeaseLostError
from tocsin.store.redis.servers import STORE_ERRORS
from tocsin.workers.notify.delivery_queue import DeliveryQueue
from tocsin.workers.notify.posting import new_client
from tocsin.workers.notify.receiver_runner import ReceiverRunner
from tocsin.workers.notify.senders import Sender, sender_for
from tocsin.workers.stopping import cancel_all, stops_within
from tocsin_detectors.durations import SECOND

logger = logging.getLogger(__name__)

_RENEW_SECONDS = 1.0
_RETRY_SECONDS = 0.5
_RETRY_AFTER_BUG_SECONDS = 10
_HEARTBEAT_SECONDS = 60
# For the requests under way, which would otherwise be sent again.
_STOP_SECONDS = 5


async def run_notify(connection: Connection, config: Config, stop: asyncio.Event) -> None:
    logging.getLogger("httpx").setLevel(logging.WARNING)  # Below that, it logs URLs.
    async with AsyncExitStack() as stack:
        tasks = {asyncio.create_task(_call_the_roll(connection, config, stop))}
        for receiver in config.receivers:
            client = await stack.enter_async_context(new_client(receiver.headers))
            sender = sender_for(receiver, client, config.external_url)
            lease = ReceiverLease(connection, receiver.queue)
            stack.push_async_callback(_release, lease)
            serving = asyncio.create_task(_serve(connection, config, receiver, lease, sender, stop))
            tasks |= {serving, asyncio.create_task(_keep(lease, stop))}
        await stop.wait()
        _, tasks = await asyncio.wait(tasks, timeout=_STOP_SECONDS)
        await cancel_all(tasks)


async def _serve(
    connection: Connection,
    config: Config,
    receiver: Receiver,
    lease: ReceiverLease,
    sender: Sender,
    stop: asyncio.Event,
) -> None:
    """After any failure, forget what is in memory and start again from the last commit."""
    name, was_working = receiver.queue, True
    while True:
        try:
            if await lease.acquire() and await Deliveries(connection).add_receiver(name):
                queue = DeliveryQueue(receiver, await lease.load())
                runner = ReceiverRunner(connection, config, name, lease, queue, sender)
                while not stop.is_set():
                    await runner.step()
                    was_working = True
        except LeaseLostError:
            logger.debug("%s has another worker", name)
        except STORE_ERRORS as error:
            if was_working:
                logger.warning("%s waits for the store: %s", name, error)
            was_working = False
        except Exception:
            logger.exception("%s is stuck", name)
            await _release(lease)
            await stops_within(_RETRY_AFTER_BUG_SECONDS, stop)
        if await stops_within(_RETRY_SECONDS, stop):
            return


async def _keep(lease: ReceiverLease, stop: asyncio.Event) -> None:
    while not await stops_within(_RENEW_SECONDS, stop):
        with suppress(*STORE_ERRORS):
            await lease.renew()


async def _release(lease: ReceiverLease) -> None:
    with suppress(*STORE_ERRORS):
        await lease.release()


async def _call_the_roll(connection: Connection, config: Config, stop: asyncio.Event) -> None:
    """Keep our receivers enrolled, and delete those that have long been in nobody's config."""
    deliveries, ours = Deliveries(connection), {each.queue for each in config.receivers}
    while True:
        with suppress(*STORE_ERRORS):
            for name in ours:
                await deliveries.add_receiver(name)
            for name in set(await deliveries.names()) - ours:
                lost = await deliveries.remove_receiver(name, config.delivery_age // SECOND)
                if lost is not None:
                    logger.warning("%s is no longer configured: dropped %d deliveries", name, lost)
        if await stops_within(_HEARTBEAT_SECONDS, stop):
            return
