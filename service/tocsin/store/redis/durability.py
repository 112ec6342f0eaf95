"""Which of the servers' settings could lose data."""

from collections import defaultdict

from redis import ResponseError
from redis.exceptions import NoPermissionError

from tocsin.store.redis.connection import Connection
from tocsin.store.redis.servers import Client


async def risks(connection: Connection) -> list[str]:
    places = defaultdict(list)
    for place, client in sorted((await connection.servers.primaries()).items()):
        for risk in await _risks_of(client, connection.replicas):
            places[risk].append(place)
    return [f"Redis at {', '.join(found)} {risk}" for risk, found in places.items()]


async def _risks_of(client: Client, wanted_replicas: int) -> list[str]:
    try:
        facts, found = await client.info(), []
    except NoPermissionError:
        return ["does not show its settings to this user: check that it neither evicts nor forgets"]
    if (policy := facts.get("maxmemory_policy", "noeviction")) != "noeviction":
        found.append(f"may evict data (maxmemory-policy {policy}): set it to noeviction")
    if not facts.get("aof_enabled"):
        found.append("loses recent data when it restarts: set appendonly yes")
    else:
        found += await _sync_risks(client)
    replicas = facts.get("connected_slaves", 0)
    if replicas < wanted_replicas:
        found.append(f"has fewer replicas than min_replicas ({wanted_replicas}), so writes fail")
    elif replicas and not wanted_replicas:
        found.append("can lose its latest writes in a failover: set min_replicas in the config")
    return found


async def _sync_risks(client: Client) -> list[str]:
    try:
        settings = await client.config_get("*appendfsync*")
    except ResponseError:  # Hosted servers often withhold CONFIG.
        return ["does not show its appendfsync: anything but always can lose the latest writes"]
    safe = {"appendfsync": "always", "no-appendfsync-on-rewrite": "no"}
    return [
        f"can lose its latest writes in a crash ({name} {settings[name]}): set it to {value}"
        for name, value in safe.items()
        if settings.get(name, value) != value
    ]
