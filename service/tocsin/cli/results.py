"""Results on standard output. Names and labels come from outside, so they are kept as text."""

import sys
from collections.abc import Iterable, Sequence

from rich.cells import cell_len, set_cell_size

from tocsin.cli.escaping import as_text


def print_json_lines(lines: Iterable[str]) -> None:
    sys.stdout.buffer.writelines(f"{as_text(line)}\n".encode() for line in lines)
    sys.stdout.flush()


def print_table(fields: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    cells = [[field.upper() for field in fields], *([*map(as_text, row)] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(set_cell_size, row, widths)).rstrip())
    sys.stdout.flush()
