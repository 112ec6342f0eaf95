"""The last step of every reader: leave out the bad rows and number the streams."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from tocsin.domain.errors import RowProblem
from tocsin.domain.observations import MAX_NAME_BYTES, Observations, name_problem
from tocsin.formats.link_keys import Keys
from tocsin.formats.quoting import quote
from tocsin_detectors.arrays import Bools, Floats, Ints
from tocsin_detectors.contract import Shape

# Why rows are bad, by row number. The first cause found for a row stands.
Causes = dict[int, str]
_SURELY_SHORT = MAX_NAME_BYTES // 4


@dataclass(frozen=True)
class Entries:
    """What the rows say, good or bad. An entry is one stream at one time."""

    streams: Sequence[str]
    rows: Ints
    time: Ints
    local: Bools
    # Whether each entry has the shape `count`. None lets all of a stream's numbers decide.
    counted: Bools | None
    values: Floats
    # How many of `values` each entry holds. None when that is one each.
    lengths: Ints | None = None
    labels: dict[int, dict[str, str]] = field(default_factory=dict)  # by position of the entry
    keys: Keys | None = None


def blame(causes: Causes, rows: Ints, by_position: dict[int, str]) -> None:
    for position, cause in by_position.items():
        causes.setdefault(int(rows[position]), cause)


def could_be_counts(values: Floats) -> Bools:
    """True for non-negative integers and for missing readings."""
    whole: Bools = (values >= 0) & (values == np.floor(values))
    return whole | np.isnan(values)


def assemble(entries: Entries, causes: Causes) -> Observations:
    streams = entries.streams
    names = list(dict.fromkeys(streams))
    if bad_names := _name_problems(names):
        found = {at: bad_names[name] for at, name in enumerate(streams) if name in bad_names}
        blame(causes, entries.rows, found)

    if entries.keys is not None:
        blame(causes, entries.rows, _negative_traffic(entries, entries.keys))

    good = np.ones(len(streams), dtype=np.bool_)
    if causes:
        good = ~np.isin(entries.rows, list(causes))
        streams = list(compress(streams, good.tolist()))
        names = list(dict.fromkeys(streams))
    kept = np.flatnonzero(good)
    stream, first = _number_streams(streams, names)

    if entries.lengths is None:
        source, values, offset = kept, entries.values[kept], np.zeros_like(kept)
    else:
        lengths = entries.lengths[kept]
        source, stream = kept.repeat(lengths), stream.repeat(lengths)
        values = entries.values[good.repeat(entries.lengths)]
        offset = np.arange(len(values)) - (lengths.cumsum() - lengths).repeat(lengths)

    if entries.counted is None:
        counted = np.bincount(stream[~could_be_counts(values)], minlength=len(names)) == 0
    else:
        counted = entries.counted[kept[first]]
    shapes: list[Shape] = ["count" if each else "value" for each in counted.tolist()]
    links = None
    if (keys := entries.keys) is not None and (keys.edge | keys.total)[kept].any():
        links = keys.links[source]
        for at in np.flatnonzero(keys.edge[kept[first]]).tolist():
            shapes[at] = "edge"
        for at in np.unique(stream[keys.total[source]]).tolist():
            shapes[at] = "total"

    labels: dict[str, dict[str, str]] = {}
    for position, given in entries.labels.items():
        if good[position]:
            labels.setdefault(entries.streams[position], given)
    return Observations(
        names=names,
        shapes=shapes,
        stream=stream,
        time=entries.time[source],
        local=entries.local[source],
        offset=offset,
        value=values,
        row=entries.rows[source],
        links=links,
        labels=labels,
        problems=[RowProblem(row, causes[row]) for row in sorted(causes)],
    )


def _negative_traffic(entries: Entries, keys: Keys) -> dict[int, str]:
    owner = np.arange(len(entries.rows)).repeat(1 if entries.lengths is None else entries.lengths)
    negative = (keys.edge | keys.total)[owner] & (entries.values < 0)
    return {
        at: f"{'an edge' if keys.edge[at] else 'a total'} cannot be negative, but is {quote(value)}"
        for at, value in zip(
            owner[negative].tolist(), entries.values[negative].tolist(), strict=True
        )
    }


def _name_problems(names: list[str]) -> dict[str, str]:
    # Looking at all names at once spares the usual request a call for each.
    longest = max(map(len, names), default=0)
    if longest <= _SURELY_SHORT and all(names) and "".join(names).isprintable():
        return {}
    return {name: problem for name in names if (problem := name_problem(name))}


def _number_streams(streams: Sequence[str], names: list[str]) -> tuple[Ints, Ints]:
    """Each entry's position in `names`, and each name's first entry."""
    if len(names) == len(streams):
        return np.arange(len(names)), np.arange(len(names))
    position = {name: at for at, name in enumerate(names)}
    stream = np.fromiter(map(position.__getitem__, streams), np.int64, len(streams))
    return stream, np.unique(stream, return_index=True)[1]
