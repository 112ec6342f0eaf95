"""Which columns of a table hold the times, the numbers and the names of streams and nodes."""

from dataclasses import dataclass

from tocsin.domain.errors import InputError
from tocsin.formats.cell_kinds import Kind, column_kind, names_time, words_of
from tocsin.formats.dates import DateOrder
from tocsin.formats.link_headings import find_link_columns
from tocsin.formats.number_columns import DecimalMark
from tocsin.formats.quoting import list_briefly, quote
from tocsin.formats.table import Table
from tocsin_detectors.arrays import Ints

_HOUR_HEADINGS = ("hour", "hr", "hh", "hour of day", "time")
_VALUE_HEADINGS = ("count", "value", "cnt")
# Times repeat here and there by accident. Above this share of the rows, it is by design.
_MANY_REPEATS = 0.25
_FEW_REPEATS = 0.05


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

    @property
    def links(self) -> dict[str, str]:
        given = {"source": self.source, "target": self.target, "via": self.via, "layer": self.layer}
        return {role: name for role, name in given.items() if name is not None}


class ColumnChooser:
    """Takes the columns that the user named, and finds the others."""

    def __init__(self, table: Table, asked: Columns) -> None:
        self._table = table
        self._headings = [heading.lower() for heading in table.headings]
        self._time = [self._locate(name, "--time") for name in asked.time]
        self._values = list(dict.fromkeys(self._locate(name, "--value") for name in asked.value))
        self._by = None if asked.by is None else self._locate(asked.by, "--by")
        named = {*self._time, *self._values, self._by}
        self._links: dict[str, int] = {}
        for role, name in asked.links.items():
            if (at := self._locate(name, f"--{role}")) in named:
                raise InputError(f"--{role}: {table.title(at)} is given to another flag too")
            self._links[role] = at
            named.add(at)
        self._free: dict[int, Kind] = {
            at: column_kind([cell for cell in cells if cell not in asked.missing])
            for at, cells in enumerate(table.columns)
            if at not in named
        }

    def take_links(self) -> dict[str, int]:
        """The columns of a network, by role. Take them first: node numbers can look like times."""
        found = find_link_columns(self._table, self._free, self._links)
        if "layer" in self._links and not {"source", "target"} <= found.keys():
            raise InputError("--layer needs edges: name their ends with --source and --target")
        self._take([at for at in found.values() if at in self._free])
        return found

    def take_time(self) -> list[int]:
        if len(self._time) > 2:
            raise InputError("--time takes one column, or a date column and a time-of-day column")
        return self._time or self._take(self._find_time())

    def take_series(self, times: Ints, *, network: bool) -> tuple[int | None, list[int]]:
        """The column that names streams, if any, and those of numbers: none to count the rows."""
        by = self._by
        if by is None and (streams := self._headed("stream")):
            by = self._take(streams[:1])[0]
        values = self._values or self._take(self._headed(*_VALUE_HEADINGS))
        if network:
            # Edges share times as a rule, and their other numbers may be ports or durations.
            return by, values
        numbers = [at for at in self._of_kind("number", "stamp") if not self._is_identifier(at)]
        instants = times.tolist()
        repeats = len(set(instants)) < (1 - _MANY_REPEATS) * len(instants)
        if by is None and repeats and (values or numbers):
            by = self._find_key(instants, spare=None if values or len(numbers) > 1 else numbers[0])
        if not values:
            values = self._take([at for at in numbers if at != by])
            if by is None and repeats and len(values) > 1:
                raise InputError(
                    f"times repeat, so it is unclear what {self._list(values)} hold: "
                    "name the numbers with --value, and any column that names streams with --by"
                )
        blank = [at for at in self._of_kind("empty") if self._headings[at]]
        if blank and not (values or self.left_over()):
            raise InputError(f"there are no numbers under {self._list(blank)}")
        return by, values

    def left_over(self) -> list[int]:
        return [at for at, kind in self._free.items() if kind != "empty"]

    def _find_time(self) -> list[int]:
        named = [at for at in self._free if names_time(self._table.headings[at])]
        dated = self._of_kind("moment", "date") or self._of_kind("stamp")
        # A heading alone is enough only if it says nothing else: "response time" is a value.
        plain = [at for at in named if names_time(words_of(self._headings[at] + " x")[0])]
        candidates = [at for at in dated if at in named] or dated or plain
        if not candidates or all(self._free[at] == "clock" for at in candidates):
            first = [quote(cells[0]) for cells in self._table.columns]
            raise InputError(
                f"line {self._table.lines[0]}: found no date or Unix time in "
                f"{list_briefly(first)}: name the column with --time"
            )
        at = min(candidates, key=lambda at: self._free[at] != "moment")
        hours = [each for each in self._headed(*_HOUR_HEADINGS) if self._holds_hours(each)]
        clocks = self._of_kind("clock") or hours
        cells = self._table.columns[at]
        bare_dates = self._free[at] == "date" or all(
            len(cell) == 8 or cell.endswith(("00:00:00", " 0:00", " 00:00")) for cell in cells
        )
        if bare_dates and clocks and clocks[0] != at:
            return [at, clocks[0]]
        if self._headings[at] in ("year", "month", "day") and self._free[at] == "number":
            parts = self._headed("year", "month", "week", "day")
            if len(parts) > 1 or self._headings[at] != "year":
                raise InputError(
                    f"{self._list(parts)} must be one column of dates, like 2026-01-31"
                )
        return [at]

    def _holds_hours(self, column: int) -> bool:
        cells = [cell for cell in self._table.columns[column] if cell]
        return sum(map(str.isdigit, cells)) > len(cells) / 2

    def _find_key(self, instants: list[int], spare: int | None) -> int | None:
        """The column whose few values tell apart the rows that share a time."""
        most_per_time = 2 * len(instants) / len(set(instants))
        for at in self._of_kind("text") + self._of_kind("number"):
            cells = self._table.columns[at]
            if at == spare or len(set(cells)) > min(most_per_time, len(cells) / 2):
                continue
            if len(set(zip(cells, instants, strict=True))) >= (1 - _FEW_REPEATS) * len(cells):
                return self._take([at])[0]
        return None

    def _is_identifier(self, column: int) -> bool:
        """Numbers that name or number the rows, or state their time again, measure nothing."""
        heading, cells = self._table.headings[column], self._table.columns[column]
        if words_of(heading)[-1:] == ["id"]:
            return True
        if self._free[column] == "stamp" and names_time(heading):
            return True
        numbering = heading.lower() in ("", "#", "index", "row", "unnamed: 0") and column == 0
        return numbering and all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)

    def _locate(self, name: str, flag: str) -> int:
        wanted, headings = " ".join(name.split()), self._table.headings
        found = [at for at, each in enumerate(headings) if each == wanted] or [
            at for at, each in enumerate(self._headings) if each == wanted.lower()
        ]
        if len(found) > 1:
            raise InputError(f"{flag}: two columns are named {quote(name)}: give the number")
        found = found or [at for at in range(len(headings)) if str(at + 1) == wanted]
        if not found:
            everything = self._list(list(range(len(headings))))
            raise InputError(f"{flag}: there is no column {quote(name)}, only {everything}")
        return found[0]

    def _headed(self, *headings: str) -> list[int]:
        return [at for at in self._free if self._headings[at] in headings]

    def _of_kind(self, *kinds: Kind) -> list[int]:
        return [at for at, kind in self._free.items() if kind in kinds]

    def _take(self, columns: list[int]) -> list[int]:
        for at in columns:
            del self._free[at]
        return columns

    def _list(self, columns: list[int]) -> str:
        return list_briefly([self._table.title(at) for at in columns])
