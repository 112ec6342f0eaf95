"""Annotates the rows of a table, and prints them in order."""

from pathlib import Path

import msgspec
import numpy as np

from tocsin.cli.files.reading import read_bytes, refuse_or_skip
from tocsin.cli.terminal import counted, note, print_json_lines, print_table
from tocsin.domain.errors import InputError
from tocsin.formats.files.hints import Columns
from tocsin.formats.files.matrix import read_matrix
from tocsin_detectors.scann import annotate

_FIELDS = ("row", "score", "p_value", "gamma")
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
    share = f"estimated share of anomalies: {found.share:.3f}" if found.distinct else _NO_SHARE
    note(f"{counted(len(matrix.rows), 'row')}; {share}")

    # An empty row ties with the most ordinary one, and goes after it.
    order = np.lexsort((np.isnan(matrix.values).all(axis=1), -found.score))
    columns = (matrix.rows, found.score, found.p_value, found.gamma)
    rows = zip(*(column[order].tolist() for column in columns), strict=True)
    if output == "json":
        print_json_lines(
            msgspec.json.encode(dict(zip(_FIELDS, row, strict=True))).decode() for row in rows
        )
    else:
        cells = [
            [str(row), f"{score:.6g}", f"{p:.3g}", f"{gamma:.3f}"] for row, score, p, gamma in rows
        ]
        print_table(_FIELDS, cells)
