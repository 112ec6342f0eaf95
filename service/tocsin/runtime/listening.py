"""The API's socket."""

import socket
import time
from contextlib import closing
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from ipaddress import ip_address

from tocsin.domain.errors import TocsinError

# The processes of a service that was just killed need a moment to let go of its port.
_PORT_SECONDS, _RETRY_SECONDS = 1, 0.1


def resolve(host: str) -> str:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        found = socket.getaddrinfo(host or None, 0, family, flags=socket.AI_PASSIVE)
    except (OSError, UnicodeError):
        raise TocsinError(f"cannot listen on {host!r}: there is no such address") from None
    return str(found[0][4][0])


def is_loopback(address: str) -> bool:
    return ip_address(address).is_loopback


def listen(address: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    deadline = time.monotonic() + _PORT_SECONDS
    while True:
        try:
            listener = socket.create_server((address, port), family=family, backlog=2048)
        except OSError as error:
            if time.monotonic() > deadline:
                cause = str(error.strerror).partition(" (")[0]
                raise TocsinError(f"cannot listen on {address}:{port}: {cause}") from None
            time.sleep(_RETRY_SECONDS)
        else:
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def is_ready(url: str, *, needs_workers: bool = True) -> bool:
    try:
        with closing(HTTPConnection(url.removeprefix("http://"), timeout=1)) as connection:
            connection.request("GET", "/readyz" if needs_workers else "/healthz")
            return connection.getresponse().status == HTTPStatus.OK
    except (OSError, HTTPException):
        return False
