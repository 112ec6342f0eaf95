"""The flags that several commands share."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from typer import Argument, Option

from tocsin.domain.errors import InputError

DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8000
DEFAULT_URL = f"http://{DEFAULT_HOST}:{DEFAULT_PORT}"
_COLUMNS = "Columns"

Host = Annotated[str, Option(envvar="TOCSIN_HOST", help="The address to listen on.")]
Port = Annotated[
    int, Option(envvar="TOCSIN_PORT", min=0, max=65535, help="The port; 0 takes any free one.")
]
Url = Annotated[str, Option(envvar="TOCSIN_URL", help="Where the service is.")]
Token = Annotated[
    str | None, Option(envvar="TOCSIN_TOKEN", help="The service's token, if it asks for one.")
]
File = Annotated[Path, Argument(help="A table or a log; - for standard input.", metavar="FILE")]
StreamName = Annotated[
    str | None,
    Option("--stream", help="The name of the file's one stream. By default, the file's."),
]
Detector = Annotated[str | None, Option(help="By default, chosen from the numbers.")]
Interval = Annotated[
    str | None, Option(help="The width of a bin. By default, found from the times.")
]
Assignments = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="A stream setting, such as false_alarms=1/7d."),
]
Partial = Annotated[bool, Option("--partial", help="Skip bad rows, and do not stop at them.")]
Flows = Annotated[bool, Option("--flows", help="Read flow records, and derive streams from them.")]
TimeColumns = Annotated[
    list[str] | None,
    Option("--time", help="The times; twice for a date and an hour.", rich_help_panel=_COLUMNS),
]
ValueColumns = Annotated[
    list[str] | None,
    Option("--value", help="The numbers; repeat for several columns.", rich_help_panel=_COLUMNS),
]
ByColumn = Annotated[
    str | None, Option(help="One stream for each value of this column.", rich_help_panel=_COLUMNS)
]
SourceColumn = Annotated[str | None, Option(help="A network's senders.", rich_help_panel=_COLUMNS)]
TargetColumn = Annotated[
    str | None, Option(help="A network's receivers.", rich_help_panel=_COLUMNS)
]
ViaColumn = Annotated[
    str | None, Option(help="A network's interior nodes.", rich_help_panel=_COLUMNS)
]
LayerColumn = Annotated[str | None, Option(help="The kind of each edge.", rich_help_panel=_COLUMNS)]
FeatureColumn = Annotated[
    str | None, Option(help="Names the feature of a vector in each row.", rich_help_panel=_COLUMNS)
]
OfColumn = Annotated[
    str | None, Option(help="What each count is out of, for a ratio.", rich_help_panel=_COLUMNS)
]
Missing = Annotated[
    list[str] | None, Option(help="A marker for no reading, such as -1.", rich_help_panel=_COLUMNS)
]
DateOrder = Annotated[
    Literal["dmy", "mdy"] | None, Option(help="How to read 01/02/2026.", rich_help_panel=_COLUMNS)
]
Decimal = Annotated[
    Literal[".", ","] | None, Option(help="The decimal mark.", rich_help_panel=_COLUMNS)
]
Sheet = Annotated[
    str | None,
    Option(help="A workbook's sheet. By default, the longest.", rich_help_panel=_COLUMNS),
]
Count = Annotated[
    bool, Option("--count", help="Count the rows, whatever they hold.", rich_help_panel=_COLUMNS)
]
Encoding = Annotated[
    str | None, Option(help="A code page, such as cp1251.", rich_help_panel=_COLUMNS)
]


@dataclass(frozen=True)
class FileFlags:
    """How to read a file, and what settings its streams get."""

    file: Path
    stream: str | None = None
    detector: str | None = None
    interval: str | None = None
    assignments: list[str] | None = None
    partial: bool = False
    time: list[str] | None = None
    value: list[str] | None = None
    by: str | None = None
    source: str | None = None
    target: str | None = None
    via: str | None = None
    layer: str | None = None
    feature: str | None = None
    missing: list[str] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    of: str | None = None
    flows: bool = False
    sheet: str | None = None
    count: bool = False

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick these flags out of a command's arguments."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})


Insecure = Annotated[
    bool,
    Option("--insecure", envvar="TOCSIN_INSECURE", help="Listen beyond loopback with no token."),
]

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
