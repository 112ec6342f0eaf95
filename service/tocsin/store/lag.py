"""How far the workers are behind."""

from tocsin.domain.entries import Rows
from tocsin.store import keys as hub
from tocsin.store.codecs import decode_entry, encode
from tocsin.store.connection import Connection
from tocsin.store.scripting import Call
from tocsin_detectors.durations import SECOND

# An encoded entry begins with its tag. Of what senders add to a log, only rows carry a time.
_ROWS_TAG = encode("type") + encode(Rows.__name__)


async def lag_seconds(connection: Connection, now: int, streams_wait: bool) -> float:
    """The age of the oldest rows in any log, or of the oldest refit if streams wait for one."""
    calls = [Call("oldest", [keys.log], [_ROWS_TAG]) for keys in connection.partitions]
    entries = map(decode_entry, filter(None, await connection.run_many(calls)))
    times = [each.received for each in entries if isinstance(each, Rows) and each.received]
    if streams_wait:
        urgent, others = [await connection.redis.xrange(x, count=1) for x in hub.REFIT_QUEUES]
        for job_id, _ in urgent or others:
            milliseconds = int(job_id.partition(b"-")[0])
            times.append(milliseconds * SECOND // 1000)
    return (now - min([now, *times])) / SECOND
