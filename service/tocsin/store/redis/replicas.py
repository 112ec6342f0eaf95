"""Whether a server has a replica that could take over, and so must have each write first.

A primary that is cut off loses sight of its replicas just when they matter. So a replica counts
until those who would promote it agree that it is down.
"""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from redis.exceptions import NoPermissionError, RedisError

_FRESH_SECONDS = 1
# Where nobody can be asked, a replica that has gone counts for about as long as a failover takes.
_REMEMBERED_SECONDS = 30
_PROBE_MILLISECONDS, _PROBE_SECONDS = 100, 10


class Replicas:
    """Of one server, such as the primary endpoint of a managed service."""

    def __init__(self) -> None:
        self._known: dict[object, tuple[float, bool]] = {}  # by server: until when, and whether
        self._seen_at: dict[bytes, float] = {}  # by the primary's replication id
        self._fresh_seconds: float = _FRESH_SECONDS

    async def exist(self, link: Any) -> bool:
        """`link` is an idle connection to the server."""
        server = getattr(link, "host", None), getattr(link, "port", None)
        until, found = self._known.get(server, (0, True))
        if (now := time.monotonic()) >= until:
            if until:  # Others go by the last answer meanwhile.
                self._known[server] = now + self._fresh_seconds, found
            found = await self._ask(link)
            self._known[server] = time.monotonic() + self._fresh_seconds, found
        return found

    async def _ask(self, link: Any) -> bool:
        try:
            lines = (await _reply(link, "INFO", "replication")).splitlines()
            facts = dict(line.split(b":", 1) for line in lines if b":" in line)
            primary, count = (
                facts.get(b"master_replid", b""),
                int(facts.get(b"connected_slaves", 0)),
            )
        except NoPermissionError:  # This way is slow if there are none.
            primary, count = b"", await _reply(link, "WAIT", 1, _PROBE_MILLISECONDS)
            self._fresh_seconds = _PROBE_SECONDS
        if count:
            self._seen_at = {primary: time.monotonic()}
        return time.monotonic() < self._seen_at.get(primary, -math.inf) + _REMEMBERED_SECONDS


class SentinelReplicas(Replicas):
    def __init__(self, sentinels: Sequence[Any], name: str) -> None:
        super().__init__()
        self._sentinels, self._name = sentinels, name

    async def _ask(self, link: Any) -> bool:
        for sentinel in self._sentinels:
            with suppress(RedisError):
                replicas = await sentinel.sentinel_slaves(self._name)
                # Last, as the replicas of a server that has been replaced are not its own.
                primary = await sentinel.sentinel_master(self._name)
                if (primary["ip"], primary["port"]) != (link.host, link.port):
                    return True
                if not replicas or not all(each["is_sdown"] for each in replicas):
                    return bool(replicas)
                await sentinel.sentinel_ckquorum(self._name)  # It raises in a minority.
                return False
        return self._known.get((link.host, link.port), (0, True))[1]


class ClusterReplicas(Replicas):
    async def _ask(self, link: Any) -> bool:
        """Only a majority of the primaries can mark a node as `fail`."""
        rows = [line.split() for line in (await _reply(link, "CLUSTER", "NODES")).splitlines()]
        nodes = [(row[0], row[2].split(b","), row[3]) for row in rows]
        own = next(name for name, flags, _ in nodes if b"myself" in flags)
        return any(primary == own and b"fail" not in flags for _, flags, primary in nodes)


async def _reply(link: Any, *command: object) -> Any:
    await link.send_command(*command)
    return await link.read_response()
