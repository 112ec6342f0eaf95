"""Where a sheet's header is, among titles, units and data."""

import re
from itertools import zip_longest

from tocsin.formats.cells.kinds import TIME_KINDS, cell_kind, column_kind, names_time, sample

LONGEST_PREAMBLE = 100
_FIRST_HEADING = re.compile("0|(19|20)[0-9]{2}")


def find_header(rows: list[list[str]]) -> tuple[int | None, int]:
    """Where the header is, if there is one, and where the data starts."""
    if _numbers_the_columns(rows):
        return 0, 1
    # The later rows show what data looks like, clear of any titles.
    later = sample(rows[min(len(rows) // 2, LONGEST_PREAMBLE) :])
    kinds = [column_kind(cells) for cells in zip_longest(*later, fillvalue="")]
    numbers = [at for at, kind in enumerate(kinds) if kind == "number"]
    times = [at for at, kind in enumerate(kinds) if kind in TIME_KINDS]
    least = min(2, sum(kind != "empty" for kind in kinds))

    def holds(row: list[str], columns: list[int], wanted: tuple[str, ...]) -> bool:
        return any(cell_kind(row[at]) in wanted for at in columns if at < len(row))

    def has_key(row: list[str]) -> bool:
        return holds(row, times, TIME_KINDS) if times else holds(row, numbers, ("number",))

    def could_be_header(row: list[str]) -> bool:
        if has_key(row) or filled_width(row) < least:
            return False
        if any(map(names_time, row)):
            return True
        unread = numbers and not times and not holds(row, numbers, ("text", *TIME_KINDS, "clock"))
        return not (unread or holds(row, numbers, ("number",)))

    top = rows[:LONGEST_PREAMBLE]
    first = next((at for at, row in enumerate(top) if has_key(row) and _filled(row) >= least), 1)
    candidates = [at for at, row in enumerate(top[:first]) if could_be_header(row)]
    if candidates:
        # Titles above the header and units below it fill fewer cells, or name no time.
        width = len(kinds)
        header = max(
            candidates,
            key=lambda at: (min(_filled(rows[at]), width), any(map(names_time, rows[at])), at),
        )
        return header, header + 1
    return None, next((at for at, row in enumerate(top) if has_key(row) or _filled(row) > 1), 0)


def _numbers_the_columns(rows: list[list[str]]) -> bool:
    """Whether the first row counts from 0, as pandas heads an array, or goes through years."""
    top = rows[0][not rows[0][0].isdigit() :]
    if len(top) < 2 or len(rows) < 2 or not _FIRST_HEADING.fullmatch(top[0]):
        return False
    if top != [str(int(top[0]) + at) for at in range(len(top))]:
        return False
    below = [row[-len(top) :] for row in sample(rows[1:]) if len(row) == len(rows[0])]
    unlike = [all(_is_unlike(row[at], cell) for row in below) for at, cell in enumerate(top)]
    return all(unlike) and (top[0] != "0" or len(top) > 2 or not rows[0][0])


def _is_unlike(cell: str, heading: str) -> bool:
    return not (cell.isdecimal() and len(cell) == len(heading) and cell[:-1] == heading[:-1])


def holds_units(rows: list[list[str]]) -> bool:
    """Whether the first row has only dashes, or only words of which some stand above numbers."""
    if any(character.isdigit() for cell in rows[0] for character in cell):
        return False
    if set(rows[0]) <= {"", "-"}:
        return True
    kinds = [column_kind(cells) for cells in zip_longest(*sample(rows[1:]), fillvalue="")]
    pairs = zip_longest(rows[0], kinds, fillvalue="")
    return any(cell_kind(cell) == "text" and kind != "text" for cell, kind in pairs)


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def filled_width(row: list[str]) -> int:
    return max(at for at, cell in enumerate(row, 1) if cell)
