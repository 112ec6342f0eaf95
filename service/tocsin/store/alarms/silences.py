"""The silences that are in force. They belong to no stream, and change no alarm."""

import time

from tocsin.domain.alerting.silences import Silence
from tocsin.domain.times import parse_time
from tocsin.store import keys
from tocsin.store.redis.connection import Connection

MOST_SILENCES = 1000


class Silences:
    def __init__(self, connection: Connection) -> None:
        self._connection, self._redis = connection, connection.redis

    async def current(self) -> list[Silence]:
        """The first to end comes first."""
        stored = map(Silence.model_validate_json, await self._redis.hvals(keys.SILENCES))
        ordered, now = (
            sorted(stored, key=lambda x: (parse_time(x.until), x.id)),
            time.time_ns() // 1000,
        )
        if ended := [each.id for each in ordered if parse_time(each.until) <= now]:
            await self._redis.hdel(keys.SILENCES, *ended)
        return ordered[len(ended) :]

    async def add(self, silence: Silence) -> None:
        arguments = silence.id, silence.model_dump_json()
        await self._connection.run("alarms/silence", [keys.SILENCES], *arguments, confirm=True)

    async def remove(self, silence_id: str) -> bool:
        return bool(
            await self._connection.run("alarms/silence", [keys.SILENCES], silence_id, confirm=True)
        )
