"""Where a sheet's header is, among titles, units and data."""

from itertools import zip_longest

from tocsin.formats.cell_kinds import TIME_KINDS, cell_kind, column_kind, names_time, sample

LONGEST_PREAMBLE = 100


def find_header(rows: list[list[str]]) -> tuple[int | None, int]:
    """Where the header is, if there is one, and where the data starts."""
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
        return any(map(names_time, row)) or not holds(row, numbers, ("number",))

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


def holds_units(row: list[str]) -> bool:
    return not any(character.isdigit() for cell in row for character in cell)


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def filled_width(row: list[str]) -> int:
    return max(at for at, cell in enumerate(row, 1) if cell)
