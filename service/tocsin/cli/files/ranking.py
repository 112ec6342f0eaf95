"""Annotates the rows of a table, and prints them in order."""

from pathlib import Path

import msgspec
import numpy as np

from tocsin.cli.files.reading import read_bytes, refuse_or_skip
from tocsin.cli.terminal import counted, note, print_json_lines, print_table
from tocsin.domain.errors import InputError
from tocsin.formats.files.hints import Columns
from tocsin.formats.files.matrix import read_matrix
from tocsin_detectors.arrays import Floats
from tocsin_detectors.scann import annotate

_FIELDS = ("row", "score", "p_value", "gamma")
_STANDS_OUT, _MOST_COLUMNS, _TOP_ROWS = 3.0, 3, 0.05
_NO_SHARE = (
    "no estimated share of anomalies: the rows cannot be told from points spread evenly over "
    "the columns' ranges, as when rows are few or columns are flat"
)


def rank_file(file: Path, ignore: list[str], asked: Columns, *, partial: bool, output: str) -> None:
    matrix = read_matrix(read_bytes(file), ignore, asked)
    for line in matrix.notes:
        note(line)
    refuse_or_skip(matrix.problems, partial)
    try:
        found = annotate(matrix.values, seed=0)
    except ValueError as error:
        raise InputError(f"this table cannot be ranked: {error}") from None
    # Said first, as a reader of the top rows may close the pipe.
    share = f"estimated share of anomalies: {found.share:.3f} to {found.share_at_most:.3f}"
    note(f"{counted(len(matrix.rows), 'row')}; {share if found.distinct else _NO_SHARE}")

    # An empty row ties with the most ordinary one, and goes after it.
    order = np.lexsort((np.isnan(matrix.values).all(axis=1), -found.score))
    numbers = (matrix.rows, found.score, found.p_value, found.gamma)
    rows = [
        dict(zip(_FIELDS, row, strict=True))
        | ({"name": matrix.names[at]} if matrix.names else {})
        | {"columns": [matrix.headings[x] for x in _unusual(found.deviations[at], row[2])]}
        for at, *row in zip(order.tolist(), *(x[order].tolist() for x in numbers), strict=True)
    ]
    if output == "json":
        print_json_lines(msgspec.json.encode(row).decode() for row in rows)
    else:
        forms = {"score": ".6g", "p_value": ".3g", "gamma": ".3f"}
        rows = [row | {"columns": ", ".join(row["columns"])} for row in rows]
        cells = [[format(x, forms.get(field, "")) for field, x in row.items()] for row in rows]
        print_table(list(rows[0]), cells)


def _unusual(deviations: Floats, p_value: float) -> list[int]:
    """The columns that stand out in a row, the furthest first. A top row has at least one."""
    sizes = np.abs(deviations)
    least = max(_STANDS_OUT, sizes.max() / 3)
    least = min(least, sizes.max()) if p_value <= _TOP_ROWS else least
    return [at for at in np.argsort(-sizes)[:_MOST_COLUMNS].tolist() if sizes[at] >= least]
