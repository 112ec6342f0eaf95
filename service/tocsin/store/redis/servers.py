"""Finds the primary that holds a key: on one server, behind Sentinels, or in a Cluster."""

from contextlib import suppress
from typing import Any, TypeAlias

import redis.asyncio
from redis.asyncio import BlockingConnectionPool, Redis, RedisCluster, Sentinel
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import NoPermissionError, OutOfMemoryError, RedisClusterException, RedisError

from tocsin.domain.errors import TocsinError
from tocsin.store.redis.address import Address
from tocsin.store.redis.replicas import ClusterReplicas, Replicas, SentinelReplicas

# The store did not answer, or refused. What it had acknowledged is unaffected.
STORE_ERRORS = (RedisError, RedisClusterException)
# Untyped, as the client's annotations do not tell its asynchronous replies from others.
Client: TypeAlias = Any
Host: TypeAlias = dict[str, Any]

TIMEOUT_SECONDS = 10
_CONNECT_TIMEOUT_SECONDS = 2
_MOST_CONNECTIONS = 500
_OLDEST_SERVER = 7


class Servers:
    """One server, and the base of the other kinds."""

    def __init__(self, address: Address, host: Host) -> None:
        self._address, self._host = address, host
        self._clients: dict[str, Client] = {}
        self.replicas = Replicas()
        self.redis: Client = self._route()  # sends any command to where its key is

    def client_for(self, key: str) -> Client:
        """A plain client of the key's primary, whose pipelines use one connection."""
        return self.redis

    async def relocate(self, key: str) -> None:
        """Look for the key's primary again, after an error."""
        await self.redis.connection_pool.disconnect(inuse_connections=False)

    async def primaries(self) -> dict[str, Client]:
        return {self._address.place: self.redis}

    async def pin(self, key: str) -> Client:
        """A client of the key's primary that fails rather than connect a second time.

        So all its replies come from one run of one server, with no lost writes between them.
        """
        connected = False

        async def once(connection: Any) -> None:
            nonlocal connected
            if connected:
                raise redis.ConnectionError("the connection to the store was lost")
            connected = True
            await connection.on_connect()

        host = await self._host_of(key)
        return _client(self._address, host, max_connections=1, redis_connect_func=once)

    async def close(self) -> None:
        for client in (self.redis, *self._clients.values()):
            await client.aclose()

    def _route(self) -> Client:
        return _client(self._address, self._host)

    async def _host_of(self, key: str) -> Host:
        return self._host


class _BehindSentinels(Servers):
    def _route(self) -> Client:
        address = self._address
        quick = _shared_options(address) | {"socket_timeout": _CONNECT_TIMEOUT_SECONDS}
        self._sentinels: Any = Sentinel(
            [(each["host"], each["port"]) for each in address.hosts],
            sentinel_kwargs=quick | address.sentinel_login,
            **_shared_options(address) | address.login,
        )
        self._clients = {str(at): each for at, each in enumerate(self._sentinels.sentinels)}
        self.replicas = SentinelReplicas(self._sentinels.sentinels, str(address.primary_name))
        return self._sentinels.master_for(
            str(address.primary_name), max_connections=_MOST_CONNECTIONS
        )

    async def _host_of(self, key: str) -> Host:
        host, port = await self._sentinels.discover_master(self._address.primary_name)
        return {"host": host, "port": port}


class _Cluster(Servers):
    def client_for(self, key: str) -> Client:
        return self._client_of(self.redis.get_node_from_key(key))

    async def relocate(self, key: str) -> None:
        # A redirection or a failure makes the cluster's client read the layout again.
        with suppress(*STORE_ERRORS):
            await self.redis.exists(key)

    async def primaries(self) -> dict[str, Client]:
        return {node.name: self._client_of(node) for node in self.redis.get_primaries()}

    def _route(self) -> Client:
        self.replicas = ClusterReplicas()
        return RedisCluster(
            startup_nodes=[ClusterNode(**each) for each in self._address.hosts],
            require_full_coverage=False,
            max_connections=_MOST_CONNECTIONS,
            **_shared_options(self._address) | self._address.login,
        )

    async def _host_of(self, key: str) -> Host:
        await self.redis.exists(key)
        node = self.redis.get_node_from_key(key)
        return {"host": node.host, "port": node.port}

    def _client_of(self, node: ClusterNode) -> Client:
        if node.name not in self._clients:
            self._clients[node.name] = _client(
                self._address, {"host": node.host, "port": node.port}
            )
        return self._clients[node.name]


def _shared_options(address: Address) -> dict[str, Any]:
    return {
        "protocol": 2,
        "socket_timeout": TIMEOUT_SECONDS,
        "socket_connect_timeout": _CONNECT_TIMEOUT_SECONDS,
        # Only the caller knows whether a command is safe to send twice.
        "retry": Retry(NoBackoff(), 0),
        **address.tls,
    }


def _client(address: Address, host: Host, **extra: Any) -> Client:
    options = _shared_options(address) | address.login | host
    if options.pop("ssl", False):
        options["connection_class"] = redis.asyncio.SSLConnection
    elif "path" in host:
        options["connection_class"] = redis.asyncio.UnixDomainSocketConnection
    options |= {"max_connections": _MOST_CONNECTIONS, "timeout": TIMEOUT_SECONDS} | extra
    return Redis.from_pool(BlockingConnectionPool(**options))


async def find_servers(address: Address) -> Servers:
    """A Cluster is recognised by asking the first host that answers."""
    servers = (_BehindSentinels if address.primary_name else Servers)(address, address.hosts[0])
    try:
        for spare in [*([] if address.primary_name else address.hosts[1:]), None]:
            try:
                mode = _mode_of(await _facts_of(servers.redis))
                break
            except RedisError:
                if spare is None:
                    raise
                await servers.close()
                servers = Servers(address, spare)
        if mode == "cluster":
            await servers.close()
            servers = _Cluster(address, address.hosts[0])
            await servers.redis.initialize()
        elif mode == "sentinel":
            raise TocsinError(f"{address.place} is a Sentinel: write redis+sentinel://HOSTS/NAME")
        elif len(address.hosts) > 1 and not address.primary_name:
            raise TocsinError(f"{address.place} is not a Cluster, so name one host")
    except BaseException:
        await servers.close()
        raise
    return servers


async def _facts_of(client: Client) -> dict[str, Any]:
    try:
        return dict(await client.info("server"))
    except NoPermissionError:  # INFO is among the dangerous commands.
        hello = await client.execute_command("HELLO")
        facts = (
            hello if isinstance(hello, dict) else dict(zip(hello[::2], hello[1::2], strict=True))
        )
        return {f"redis_{key}": facts[key.encode()].decode() for key in ("version", "mode")}


def _mode_of(server: dict[str, Any]) -> str:
    version = str(server["redis_version"])
    if int(version.partition(".")[0]) < _OLDEST_SERVER:
        raise TocsinError(
            f"the server is Redis {version}, and Tocsin needs {_OLDEST_SERVER} or later"
        )
    return str(server.get("redis_mode") or server.get("server_mode"))


def is_full(error: Exception) -> bool:
    return isinstance(error, OutOfMemoryError)
