"""Check the numbers of well-typed rows, all at once, and make observations of them."""

from collections.abc import Sequence
from itertools import chain
from typing import cast

import numpy as np

from tocsin.domain.input.observations import MAX_MAGNITUDE, Observations
from tocsin.formats.cells.times import Times
from tocsin.formats.quoting import quote
from tocsin.formats.rows.assembly import OF_ALONE, Causes, Entries, assemble, blame, could_be_counts
from tocsin.formats.rows.feature_names import Features
from tocsin.formats.rows.json_rows import NetworkRow, Row
from tocsin.formats.rows.link_keys import TOTAL_NEEDS_NUMBER, Keys, read_keys
from tocsin_detectors.arrays import Floats, Ints


def keys_of(rows: list[Row]) -> Keys | None:
    # The rows of one input are all of one type.
    if not rows or not isinstance(rows[0], NetworkRow):
        return None
    linked = cast("list[NetworkRow]", rows)
    sources, targets = [row.source for row in linked], [row.target for row in linked]
    vias, layers = [row.via for row in linked], [row.layer for row in linked]
    return read_keys([sources, targets, vias, layers])


def vectors_of(rows: list[Row]) -> dict[int, dict[str, float | None]]:
    if not rows or not isinstance(rows[0], NetworkRow):
        return {}
    named = cast("list[NetworkRow]", rows)
    return {at: row.values for at, row in enumerate(named) if row.values is not None}


def _denominators_of(rows: list[Row]) -> Floats | None:
    if not rows or not isinstance(rows[0], NetworkRow):
        return None
    of = np.array([row.of for row in cast("list[NetworkRow]", rows)], np.float64)
    return None if np.isnan(of).all() else of


def observe_rows(
    rows: list[Row],
    numbers: Ints,
    times: Times,
    keys: Keys | None,
    causes: Causes,
    missing: Sequence[float] = (),
) -> Observations:
    """`numbers` are the row numbers, and `missing` the values that stand for no reading."""
    counts = np.fromiter([row.count for row in rows], np.float64, len(rows))
    values = np.fromiter([row.value for row in rows], np.float64, len(rows))
    counted = ~np.isnan(counts)
    given = counted.astype(np.int64) + ~np.isnan(values)
    values = np.where(counted, counts, values)
    lengths = np.ones(len(rows), dtype=np.int64)
    in_series = np.zeros(len(rows), dtype=np.bool_)
    in_vector = in_series.copy()
    found: dict[int, str] = {}

    series = {at: row.series for at, row in enumerate(rows) if row.series is not None}
    vectors = vectors_of(rows)
    features = None
    if series or vectors:
        in_series[list(series)] = in_vector[list(vectors)] = True
        lists = dict(sorted((series | {at: [*x.values()] for at, x in vectors.items()}).items()))
        lengths[list(lists)] = [len(each) for each in lists.values()]
        values = values.repeat(lengths)
        values[(in_series | in_vector).repeat(lengths)] = list(chain.from_iterable(lists.values()))
        found |= {at: "a series needs a time" for at in series if rows[at].time is None}
        found |= {at: "the series is empty" for at in series if not series[at]}
        found |= {at: "values is empty" for at in vectors if not vectors[at]}
    if vectors:
        names = np.full(len(values), None)
        names[in_vector.repeat(lengths)] = np.fromiter(chain(*vectors.values()), object)
        features = Features.of(names.tolist())
    if missing:
        values[np.isin(values, missing)] = np.nan
    if (of := _denominators_of(rows)) is not None:
        found |= dict.fromkeys(np.flatnonzero(in_series & ~np.isnan(of)).tolist(), OF_ALONE)
        unknown = np.isin(of, missing)
        values[unknown.repeat(lengths)], of[unknown] = np.nan, 0
    given = given + in_series + in_vector
    if keys is not None:
        bare = keys.edge & (given == 0)
        values[bare.repeat(lengths)] = given[bare] = 1
    for at in np.flatnonzero(given != 1).tolist():
        found[at] = "give exactly one of count, value, series and values"
    if keys is not None:
        unnumbered = np.flatnonzero(keys.total & (given == 0)).tolist()
        found |= dict.fromkeys(unnumbered, TOTAL_NEEDS_NUMBER) | keys.causes

    owner = np.arange(len(rows)).repeat(lengths)
    refused = (np.abs(values) > MAX_MAGNITUDE) | (counted[owner] & (values < 0))
    for place in np.flatnonzero(refused).tolist():
        at = int(owner[place])
        name = "series" if in_series[at] else "count" if counted[at] else "value"
        if in_vector[at]:
            name = f"values[{quote(names[place])}]"
        found.setdefault(at, range_problem(name, float(values[place])))
    if series:
        fractional = np.bincount(owner[~could_be_counts(values)], minlength=len(rows))
        counted |= in_series & (fractional == 0)

    blame(causes, numbers, times.causes | found)
    entries = Entries(
        streams=[row.stream for row in rows],
        rows=numbers,
        time=times.time,
        local=times.local,
        counted=counted,
        values=values,
        lengths=lengths if series or vectors else None,
        labels={at: row.labels for at, row in enumerate(rows) if row.labels},
        keys=keys,
        features=features,
        of=of,
    )
    return assemble(entries, causes)


def range_problem(name: str, value: float) -> str:
    if abs(value) > MAX_MAGNITUDE:
        return f"{name} holds {quote(value)}, which is beyond ±{MAX_MAGNITUDE:g}"
    return f"{name} cannot be negative, but is {quote(value)}"
