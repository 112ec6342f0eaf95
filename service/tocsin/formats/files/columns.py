"""Which columns of a table hold the times, the numbers and the names of streams and nodes."""

import re
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise, product

from tocsin.domain.errors import InputError
from tocsin.formats.cells.kinds import (
    TIME_KINDS,
    Kind,
    column_kind,
    names_time,
    sample,
    unit_in,
    words_of,
)
from tocsin.formats.cells.numbers import parse_number
from tocsin.formats.files.events import holds_events, is_code
from tocsin.formats.files.hints import Columns
from tocsin.formats.quoting import quote
from tocsin.formats.tables.table import Table
from tocsin_detectors.arrays import Ints

# The plainest come first, and win where a table has several pairs.
_ENDS = {
    "source": ("source", "src", "sender", "origin", "from"),
    "target": ("target", "dst", "dest", "destination", "receiver", "recipient", "to"),
}
# src_ip names a node, but src_bytes and src_port do not.
_SUFFIXES = ("", "id", "ip", "node", "name", "host", "addr", "address")
_FRACTION = re.compile(r"-?[0-9]*[.,][0-9]*[1-9]0*%?")


def find_link_columns(
    table: Table, free: Mapping[int, Kind], named: Mapping[str, int]
) -> dict[str, int]:
    """The column for each of source, target, via and layer that has one, `named` included."""
    spelled = {at: " ".join(words_of(table.headings[at])) for at in free}

    def find_end(end: str, suffix: str) -> int | None:
        for word, at in product(_ENDS[end], free):
            if spelled[at] == f"{word} {suffix}".strip() and _holds_names(table, at, free[at]):
                return at
        return None

    found = dict(named)
    # One end alone is no sign of a network: many tables of metrics have a source or a target.
    for suffix in _SUFFIXES:
        source, target = (named[end] if end in named else find_end(end, suffix) for end in _ENDS)
        if source is not None and target is not None:
            found |= {"source": source, "target": target}
            break
    if found.keys() - {"layer"}:
        for at in free:
            if (heading := table.headings[at].lower()) in ("via", "layer"):
                found.setdefault(heading, at)
    return found


def _holds_names(table: Table, column: int, kind: Kind) -> bool:
    """From and to may bound a period, and a target may be a figure to reach."""
    if words_of(table.headings[column]) in (["from"], ["to"]) and kind in (*TIME_KINDS, "clock"):
        return False
    cells = sample(table.columns[column])
    return sum(bool(_FRACTION.fullmatch(cell)) for cell in cells) <= len(cells) / 2


_HOUR_HEADINGS = ("hour", "hr", "hh", "hour of day", "time")
_VALUE_HEADINGS = ("count", "value", "cnt")
# Times repeat here and there by accident. Above this share of the rows, it is by design.
_MANY_REPEATS = 0.25
_FEW_REPEATS = 0.05
# Fewer numbers could be in order by chance.
_FEWEST_ARRIVALS = 20


class ColumnChooser:
    """Takes the columns that the user named, and finds the others."""

    def __init__(self, table: Table, asked: Columns) -> None:
        if asked.count and (asked.value or asked.of or asked.feature):
            raise InputError(
                "--count counts the rows, so it goes with no --value, --of or --feature"
            )
        self._table, self._counts_rows, self.are_events = table, asked.count, False
        self.codes: list[int] = []
        self._headings = [heading.lower() for heading in table.headings]
        self._time = [table.locate(name, "--time") for name in asked.time]
        self.values = list(dict.fromkeys(table.locate(name, "--value") for name in asked.value))
        self._by = None if asked.by is None else table.locate(asked.by, "--by")
        self.feature = None if asked.feature is None else table.locate(asked.feature, "--feature")
        named = {*self._time, *self.values, self._by}
        if self.feature in named - {None}:
            raise InputError(f"--feature: {quote(asked.feature)} is given to another flag too")
        named.add(self.feature)
        self._of = None if asked.of is None else table.locate(asked.of, "--of")
        if self._of in named - {None}:
            raise InputError(f"--of: {quote(asked.of)} is given to another flag too")
        named.add(self._of)
        self._links: dict[str, int] = {}
        for role, name in asked.links.items():
            if (at := table.locate(name, f"--{role}")) in named:
                raise InputError(f"--{role}: {table.title(at)} is given to another flag too")
            self._links[role] = at
            named.add(at)
        self.free: dict[int, Kind] = {
            at: column_kind([cell for cell in cells if cell not in asked.missing])
            for at, cells in enumerate(table.columns)
            if at not in named
        }

    def take_links(self) -> dict[str, int]:
        """The columns of a network, by role. Take them first: node numbers can look like times."""
        found = find_link_columns(self._table, self.free, self._links)
        if "layer" in self._links and not {"source", "target"} <= found.keys():
            raise InputError("--layer needs edges: name their ends with --source and --target")
        self.take([at for at in found.values() if at in self.free])
        return found

    def take_time(self) -> list[int]:
        if len(self._time) > 2:
            raise InputError("--time takes one column, or a date column and a time-of-day column")
        return self._time or self.take(self._find_time())

    def take_series(self, times: Ints, *, network: bool) -> tuple[int | None, list[int]]:
        """The column that names streams, if any, and those of numbers: none to count the rows.

        It sets `are_events` if the rows are to be counted beside their numbers.
        """
        by = self.take_by()
        if self._counts_rows:
            return by, []
        values = self.values or self.take(self.headed(*_VALUE_HEADINGS))
        if network:
            # Edges share times as a rule, and their other numbers may be ports or durations.
            return by, values
        numbers = self.measures()
        instants = times.tolist()
        repeats = often_repeat(instants)
        if by is None and repeats and (values or numbers) and not self._table.is_log:
            by = self.take_key(instants, spare=None if values or len(numbers) > 1 else numbers[0])
        if not values and numbers and holds_events(self._table, times, by, list(self.free)):
            self.codes = self.take(
                [at for at in self._of_kind("number", "stamp") if self._is_code(at)]
            )
            values = self.take([at for at in numbers if at in self.free])
            self.are_events = bool(values)
        elif not values:
            values = self.take([at for at in numbers if at != by])
            if by is None and repeats and len(values) > 1:
                raise InputError(
                    f"times repeat, so it is unclear what {self._table.titles(values)} hold: "
                    "name the numbers with --value, and any column that names streams with --by"
                )
        blank = [at for at in self._of_kind("empty") if self._headings[at]]
        if blank and not (values or self.left_over()):
            raise InputError(f"there are no numbers under {self._table.titles(blank)}")
        return by, values

    def _is_code(self, column: int) -> bool:
        return is_identifier(self._table, column, self.free[column]) or is_code(self._table, column)

    def take_of(self, *, is_plain: bool) -> int | None:
        """The column of denominators. Only a table of plain numbers can have one."""
        if self._of is not None and not is_plain:
            raise InputError("--of is for counts, and not for a vector or a network")
        headed = [at for at in self.headed("of") if self.free[at] == "number"]
        if self._of is None and is_plain and headed and (self.values or self.measures()[1:]):
            return self.take(headed[:1])[0]
        return self._of

    def take_by(self) -> int | None:
        if self._by is None and (streams := self.headed("stream")):
            return self.take(streams[:1])[0]
        return self._by

    def take_key(self, slots: Sequence[Hashable], spare: int | None) -> int | None:
        """The column whose few values tell apart the rows that share a time."""
        for at in self.possible_keys(slots):
            apart = len(set(zip(self._table.columns[at], slots, strict=True)))
            if at != spare and apart >= (1 - _FEW_REPEATS) * len(slots):
                return self.take([at])[0]
        return None

    def possible_keys(self, slots: Sequence[Hashable]) -> list[int]:
        most = min(2 * len(slots) / len(set(slots)), len(slots) / 2)
        columns = self._of_kind("text") + self._of_kind("number")
        return [at for at in columns if len(set(self._table.columns[at])) <= most]

    def measures(self) -> list[int]:
        numbers = self._of_kind("number", "stamp")
        return [at for at in numbers if not is_identifier(self._table, at, self.free[at])]

    def left_over(self) -> list[int]:
        return [at for at, kind in self.free.items() if kind != "empty"]

    def _find_time(self) -> list[int]:
        named = [at for at in self.free if names_time(self._table.headings[at])]
        dated = self._of_kind("moment", "date") or self._of_kind("stamp")
        # A heading alone is enough only if it says nothing else: "response time" is a value.
        plain = [at for at in named if names_time(words_of(self._headings[at] + " x")[0])]
        candidates = [at for at in dated if at in named] or dated or plain
        if not candidates or all(self.free[at] == "clock" for at in candidates):
            return [0] if list(self.free) == [0] and _holds_arrivals(self._table) else []
        at = min(candidates, key=lambda at: self.free[at] != "moment")
        hours = [each for each in self.headed(*_HOUR_HEADINGS) if self._holds_hours(each)]
        clocks = self._of_kind("clock") or hours
        cells = self._table.columns[at]
        bare_dates = self.free[at] == "date" or all(
            len(cell) == 8 or cell.endswith(("00:00:00", " 0:00", " 00:00")) for cell in cells
        )
        if bare_dates and clocks and clocks[0] != at:
            return [at, clocks[0]]
        if self._headings[at] in ("year", "month", "day") and self.free[at] == "number":
            parts = self.headed("year", "month", "week", "day")
            if len(parts) > 1 or self._headings[at] != "year":
                raise InputError(
                    f"{self._table.titles(parts)} must be one column of dates, like 2026-01-31"
                )
        return [at]

    def _holds_hours(self, column: int) -> bool:
        cells = [cell for cell in self._table.columns[column] if cell]
        return sum(map(str.isdigit, cells)) > len(cells) / 2

    def headed(self, *headings: str) -> list[int]:
        return [at for at in self.free if self._headings[at] in headings]

    def _of_kind(self, *kinds: Kind) -> list[int]:
        return [at for at, kind in self.free.items() if kind in kinds]

    def take(self, columns: list[int]) -> list[int]:
        for at in columns:
            del self.free[at]
        return columns


def _holds_arrivals(table: Table) -> bool:
    """Whether the whole table is one column of rising numbers, as a trace of packets is."""
    if len(table.columns) > 1 or len(cells := sample(table.columns[0])) < _FEWEST_ARRIVALS:
        return False
    fractions = not table.headings[0] and any("." in cell for cell in cells)
    numbers = [number for cell in cells if (number := parse_number(cell, ".")) is not None]
    rising = len(numbers) == len(cells) and all(a <= b for a, b in pairwise(numbers))
    return rising and numbers[0] < numbers[-1] and bool(fractions or unit_in(table.headings[0]))


def often_repeat(slots: Sequence[Hashable]) -> bool:
    return len(set(slots)) < (1 - _MANY_REPEATS) * len(slots)


def counts_rows(cells: Sequence[str]) -> bool:
    return all(cell == str(number) for number, cell in enumerate(cells, int(cells[0] == "1")))


def is_identifier(table: Table, column: int, kind: Kind) -> bool:
    """Numbers that name or number the rows, or state their time again, measure nothing."""
    heading, cells = table.headings[column], table.columns[column]
    if words_of(heading)[-1:] == ["id"] or (kind == "stamp" and names_time(heading)):
        return True
    if not any(table.headings):
        return column == 0 and len(table.columns) > 1 and counts_rows(cells)
    numbering = heading.lower() in ("", "#", "index", "row", "unnamed: 0") and column == 0
    return numbering and all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)
