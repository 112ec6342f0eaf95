"""The edges and totals of a table, and what its rows count where they give no number."""

from collections.abc import Mapping

import numpy as np

from tocsin.domain.errors import InputError
from tocsin.formats.assembly import Causes, blame
from tocsin.formats.link_keys import TOTAL_NEEDS_NUMBER, Keys, read_keys
from tocsin.formats.table import Table
from tocsin_detectors.arrays import Floats
from tocsin_detectors.traffic import KEY_FIELDS


def read_table_keys(table: Table, roles: Mapping[str, int], notes: list[str]) -> Keys | None:
    if not roles:
        return None
    chosen = [f"{role} {table.title(roles[role])}" for role in KEY_FIELDS if role in roles]
    blank = [""] * len(table.lines)
    keys = read_keys([table.columns[roles[x]] if x in roles else blank for x in KEY_FIELDS], "")
    if keys is not None:
        notes.append(f"network: {', '.join(chosen)}")
    return keys


def count_bare_edges(
    table: Table, keys: Keys, columns: list[int], values: Floats, causes: Causes, notes: list[str]
) -> None:
    """Set to one, in `values`, the edges that give no number, as a request would."""
    if not columns:
        if not keys.edge.any() and keys.total.any():
            raise InputError(
                f"line {table.lines[keys.total][0]}: {TOTAL_NEEDS_NUMBER}: "
                "name the numbers with --value, or the ends with --source and --target"
            )
        found = {
            at: TOTAL_NEEDS_NUMBER if keys.total[at] else "source and target are missing"
            for at in np.flatnonzero(~keys.edge).tolist()
        }
        blame(causes, table.lines, found)
    elif all(table.headings[at].lower() in ("count", "value") for at in columns):
        cells = zip(*(table.columns[at] for at in columns), strict=True)
        bare = keys.edge & np.array([not any(row) for row in cells], dtype=np.bool_)
        if bare.any():
            values[bare, 0] = 1
            notes.append(
                f"edges with an empty {table.title(columns[0])} count as one ({bare.sum():,}, "
                f"from row {table.lines[bare][0]}); write NA for no reading"
            )
