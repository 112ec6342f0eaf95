"""An embedded store for one measurement."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from redis import Redis

from tocsin.store.redis.embedded import embedded_server


@contextmanager
def empty_store() -> Iterator[tuple[str, Redis]]:
    """Its URL, and a client of it."""
    with (
        TemporaryDirectory() as folder,
        embedded_server(Path(folder)) as store,
        Redis.from_url(store.url) as redis,
    ):
        yield store.url, redis
