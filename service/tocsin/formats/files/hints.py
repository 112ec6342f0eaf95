"""What is known of a file before it is read."""

from dataclasses import dataclass

from tocsin.formats.cells.dates import DateOrder
from tocsin.formats.cells.numbers import DecimalMark


@dataclass(frozen=True)
class Columns:
    """What the user said about a file. Columns go by heading, in any case, or by number from 1."""

    time: tuple[str, ...] = ()  # one column, or a date and a time of day
    value: tuple[str, ...] = ()
    by: str | None = None
    missing: tuple[str, ...] = ()
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    source: str | None = None
    target: str | None = None
    via: str | None = None
    layer: str | None = None
    feature: str | None = None
    encoding: str | None = None
    step: str | None = None  # from one row to the next, where no column holds times
    of: str | None = None
    sheet: str | None = None
    count: bool = False  # the rows, whatever they hold

    @property
    def links(self) -> dict[str, str]:
        given = {"source": self.source, "target": self.target, "via": self.via, "layer": self.layer}
        return {role: name for role, name in given.items() if name is not None}


@dataclass(frozen=True)
class Needs:
    """What the streams' settings ask of a file."""

    vector: bool | None = None  # None leaves it to the file
    fewest_bins: int = 0  # for a detector that judges windows of many fine bins
    interval: int | None = None
