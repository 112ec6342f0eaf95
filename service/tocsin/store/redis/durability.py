"""Which of the servers' settings could lose data."""

from collections import defaultdict

from redis import ResponseError
from redis.exceptions import NoPermissionError

from tocsin.store.redis.connection import Connection
from tocsin.store.redis.scripting import Wanted
from tocsin.store.redis.servers import Client

_SAFE = {"appendfsync": "always", "no-appendfsync-on-rewrite": "no"}
_MANAGED = "on a managed service add a replica in another zone, with automatic failover"
_NO_REPLICA = f"has no replica, and may lose recent data when it restarts: {_MANAGED}"


async def risks(connection: Connection) -> list[str]:
    places = defaultdict(list)
    for place, client in sorted((await connection.servers.primaries()).items()):
        for risk in await _risks_of(client, connection.replicas):
            places[risk].append(place)
    return [f"Redis at {', '.join(found)} {risk}" for risk, found in places.items()]


async def _risks_of(client: Client, wanted: Wanted) -> list[str]:
    try:
        facts, found = await client.info(), []
    except NoPermissionError:
        return ["does not show its settings to this user: check that it neither evicts nor forgets"]
    if (policy := facts.get("maxmemory_policy", "noeviction")) != "noeviction":
        found.append(f"may evict data (maxmemory-policy {policy}): set it to noeviction")
    try:
        settings = await client.config_get("*appendfsync*")
    except ResponseError:  # Managed services withhold CONFIG, and many have no append-only file.
        settings = None
    replicas = facts.get("connected_slaves", 0)
    if settings is None:
        found += [_NO_REPLICA] * (not replicas)
    elif not facts.get("aof_enabled"):
        found.append("loses recent data when it restarts: set appendonly yes, or " + _MANAGED)
    else:
        found += [
            f"can lose its latest writes in a crash ({name} {settings[name]}): set it to {value}"
            for name, value in _SAFE.items()
            if settings.get(name, value) != value
        ]
    if isinstance(wanted, int) and replicas < wanted:
        found.append(f"has fewer replicas than min_replicas ({wanted}), so writes fail")
    elif replicas and wanted == 0:
        found.append(
            "can lose its latest writes in a failover: take min_replicas out of the config"
        )
    return found
