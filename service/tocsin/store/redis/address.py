"""Reads a Redis URL, which may name several hosts, and Sentinels in place of servers."""

from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl, unquote, urlencode

from redis.asyncio.connection import parse_url

from tocsin.domain.errors import TocsinError

_FORMS = "redis://host:6379/0, rediss:// for TLS, or redis+sentinel://host:26379,host:26379/name"
_TLS_PARAMETERS = (
    "ssl_ca_certs",
    "ssl_certfile",
    "ssl_keyfile",
    "ssl_cert_reqs",
    "ssl_check_hostname",
)
_PARAMETERS = ("db", "sentinel_username", "sentinel_password", *_TLS_PARAMETERS)


@dataclass(frozen=True)
class Address:
    place: str  # for messages, so with no password
    hosts: list[dict[str, Any]]  # each a host and a port, or a socket's path
    tls: dict[str, Any] = field(repr=False)
    login: dict[str, Any] = field(repr=False)
    sentinel_login: dict[str, Any] = field(repr=False)
    primary_name: str | None  # the name under which Sentinels know the server


def parse_address(url: str) -> Address:
    """
    >>> address = parse_address("redis+sentinel://:secret@a,b:26380/main/2")
    >>> address.hosts, address.primary_name, address.login
    ([{'host': 'a', 'port': 26379}, {'host': 'b', 'port': 26380}], 'main', {'password': 'secret', 'db': 2})
    """  # noqa: E501
    try:
        return _parse(url)
    except ValueError:  # Its message may quote a password.
        raise TocsinError(
            f"the Redis URL must look like {_FORMS}; write / ? # in a password as %2F %3F %23"
        ) from None


def _parse(url: str) -> Address:
    scheme, _, rest = url.partition("://")
    rest, _, query = rest.partition("?")
    authority, slash, path = rest.partition("/")
    user, at, hosts = authority.rpartition("@")
    parameters = dict(parse_qsl(query))
    if (scheme != "unix" and "@" in path + "".join(parameters)) or "#" in rest:
        raise ValueError
    primary_name = None
    if scheme.endswith("+sentinel"):
        scheme = scheme.removesuffix("+sentinel")
        primary_name, _, path = unquote(path).partition("/")
    if primary_name == "" or not (scheme == "unix" or path == "" or path.isdigit()):
        raise ValueError
    sentinel_login = {
        name: parameters.pop(f"sentinel_{name}")
        for name in ("username", "password")
        if f"sentinel_{name}" in parameters
    }
    parsed: list[dict[str, Any]] = [
        dict(parse_url(f"{scheme}://{user}{at}{host}{slash}{path}?{urlencode(parameters)}"))
        for host in hosts.split(",")
    ]
    if unknown := parameters.keys() - set(_PARAMETERS):
        raise TocsinError(f"the Redis URL takes {', '.join(_PARAMETERS)}, not {min(unknown)!r}")
    tls = {name: parsed[0][name] for name in _TLS_PARAMETERS if name in parsed[0]}
    if tls and scheme != "rediss":
        raise TocsinError(f"the Redis URL has {min(tls)}, so it must start with rediss")
    port = 26379 if primary_name else 6379
    return Address(
        place=hosts or unquote(slash + path),
        hosts=[
            {"path": each["path"]}
            if "path" in each
            else {"host": each.get("host", "localhost"), "port": each.get("port", port)}
            for each in parsed
        ],
        tls={"ssl": True, **tls} if scheme == "rediss" else {},
        login={x: parsed[0][x] for x in ("username", "password", "db") if x in parsed[0]},
        sentinel_login=sentinel_login,
        primary_name=primary_name,
    )
