"""The changes that people have recorded."""

from collections.abc import Sequence

from tocsin.domain.alerting.annotations import Annotation
from tocsin.domain.alerting.incidents import Incident
from tocsin.domain.times import parse_time
from tocsin.store import keys
from tocsin.store.alarms.log import time_prefix
from tocsin.store.redis.connection import Connection

MOST_ANNOTATIONS = 100_000  # Beyond these, the oldest go.
_MOST_EXAMINED = 200  # for one incident


class Annotations:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    async def add(self, annotation: Annotation) -> None:
        member = f"{time_prefix(parse_time(annotation.time))} {annotation.model_dump_json()}"
        await self._connection.run(
            "alarms/annotate", [keys.ANNOTATIONS], member, MOST_ANNOTATIONS, confirm=True
        )

    async def between(self, spans: Sequence[tuple[int, int]], most: int) -> list[list[Annotation]]:
        """For each span, the latest first."""
        pipeline = self._connection.pipeline()
        for since, until in spans:
            ends = f"({time_prefix(until)}!", f"[{time_prefix(since)}"
            pipeline.zrevrangebylex(keys.ANNOTATIONS, *ends, 0, most)
        return [
            [Annotation.model_validate_json(each.partition(b" ")[2]) for each in found]
            for found in await pipeline.execute()
        ]

    async def added_to(self, incidents: Sequence[Incident]) -> list[Incident]:
        found = await self.between([each.lead_up for each in incidents], _MOST_EXAMINED)
        return [each.after(changes) for each, changes in zip(incidents, found, strict=True)]
