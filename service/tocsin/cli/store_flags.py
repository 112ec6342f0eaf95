"""The flags that name a store."""

from pathlib import Path
from typing import Annotated

from typer import Option

from tocsin.domain.errors import InputError

_DATA_FOLDER = Path("tocsin-data")

DataDir = Annotated[
    Path | None,
    Option(
        envvar="TOCSIN_DATA_DIR", help="For the embedded store.", show_default=str(_DATA_FOLDER)
    ),
]
RedisUrl = Annotated[
    str | None,
    Option(envvar="TOCSIN_REDIS_URL", help="A Redis server, Sentinels or a Cluster in its place."),
]


def store_of(data_dir: Path | None, redis_url: str | None) -> str | Path:
    """A Redis URL, or the embedded server's folder."""
    if data_dir and redis_url:
        raise InputError("give --data-dir or --redis-url, not both")
    return redis_url or data_dir or _DATA_FOLDER
