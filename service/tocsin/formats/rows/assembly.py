"""The last step of every reader: leave out the bad rows and number the streams."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from tocsin.domain.errors import RowProblem
from tocsin.domain.input.observations import (
    MAX_MAGNITUDE,
    MAX_NAME_BYTES,
    Observations,
    name_problem,
)
from tocsin.formats.quoting import quote
from tocsin.formats.rows.feature_names import NO_NODES, Features
from tocsin.formats.rows.link_keys import Keys
from tocsin_detectors.arrays import Bools, Floats, Ints
from tocsin_detectors.contract import Shape
from tocsin_detectors.traffic import NONE

# Why rows are bad, by row number. The first cause found for a row stands.
Causes = dict[int, str]
OF_ALONE = "of goes with one count or value, and with no series, values or node"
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
    features: Features | None = None
    of: Floats | None = None  # for each entry, NaN where it has none

    @property
    def owner(self) -> Ints:
        """The entry that each of `values` belongs to."""
        return np.arange(len(self.rows)).repeat(1 if self.lengths is None else self.lengths)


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
    if entries.features is not None:
        blame(causes, entries.rows, _bad_vectors(entries, entries.features))
    if entries.of is not None:
        blame(causes, entries.rows, _bad_denominators(entries, entries.of))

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
    if entries.features is not None:
        place = entries.features.place[good[entries.owner]]
        if (in_vector := place != NONE).any():
            links = Features(entries.features.names, place).joined_to(links)
            offset[in_vector] = 0
            for at in np.flatnonzero(in_vector[source.searchsorted(kept[first])]).tolist():
                shapes[at] = "vector"
    if entries.of is not None:
        for at in np.flatnonzero(~np.isnan(entries.of[kept[first]])).tolist():
            shapes[at] = "ratio"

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
        of=None if entries.of is None else entries.of[source],
        labels=labels,
        problems=[RowProblem(row, causes[row]) for row in sorted(causes)],
    )


def _negative_traffic(entries: Entries, keys: Keys) -> dict[int, str]:
    owner = entries.owner
    negative = (keys.edge | keys.total)[owner] & (entries.values < 0)
    return {
        at: f"{'an edge' if keys.edge[at] else 'a total'} cannot be negative, but is {quote(value)}"
        for at, value in zip(
            owner[negative].tolist(), entries.values[negative].tolist(), strict=True
        )
    }


def _bad_vectors(entries: Entries, features: Features) -> dict[int, str]:
    owner = entries.owner
    found = {int(owner[at]): cause for at, cause in reversed(features.problems().items())}
    if (keys := entries.keys) is not None:
        linked = owner[(features.place != NONE) & (keys.edge | keys.total)[owner]]
        found |= dict.fromkeys(linked.tolist(), NO_NODES)
    return found


def _bad_denominators(entries: Entries, of: Floats) -> dict[int, str]:
    found = {
        at: f"of must be from 0 to {MAX_MAGNITUDE:g}, but is {quote(float(of[at]))}"
        for at in np.flatnonzero((of < 0) | (of > MAX_MAGNITUDE)).tolist()
    }
    is_named = np.zeros(len(of), np.bool_)
    if entries.keys is not None:
        is_named |= entries.keys.edge | entries.keys.total
    if entries.features is not None:
        is_named[entries.owner[entries.features.place != NONE]] = True
    return found | dict.fromkeys(np.flatnonzero(is_named & ~np.isnan(of)).tolist(), OF_ALONE)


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
