"""A stream's readings as the fewest observations that the service reads back exactly."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from tocsin.cli.source import Source
from tocsin.domain.links import LAYER, Links
from tocsin.domain.times import format_time
from tocsin_detectors.traffic import KEY_FIELDS, NONE

Row = dict[str, object]


def rows_of(source: Source) -> list[Row]:
    times = source.readings["time"].tolist()
    values = [None if math.isnan(x) else x for x in source.readings["value"].tolist()]
    if source.links is None:
        found = _series(source, values)
    elif source.settings.is_vector:
        found = _vectors(source.links, times, values)
    else:
        found = _keyed(source.links, values)
    return [{"stream": source.name, "time": format_time(times[at])} | row for at, row in found]


def _numbers(values: list[float | None]) -> Row:
    if len(values) == 1 and values[0] is not None:
        return {"value": values[0]}
    return {"series": [int(x) if x is not None and x.is_integer() else x for x in values]}


def _series(source: Source, values: list[float | None]) -> Iterator[tuple[int, Row]]:
    """A reading at the very start of the next bin continues a series."""
    times, grid = source.readings["time"].copy(), source.settings.grid
    breaks = np.flatnonzero(times[1:] != grid.start(grid.index(times[:-1]) + 1)) + 1
    for start, stop in pairwise([0, *breaks.tolist(), len(times)]):
        yield start, _numbers(values[start:stop])


def _vectors(
    links: Links, times: list[int], values: list[float | None]
) -> Iterator[tuple[int, Row]]:
    start, vector = 0, dict[str, float | None]()
    for at, place in enumerate(links.keys[:, LAYER].tolist()):
        if times[at] != times[start] or links.names[place] in vector:
            yield start, {"values": vector}
            start, vector = at, {}
        vector[links.names[place]] = values[at]
    yield start, {"values": vector}


def _keyed(links: Links, values: list[float | None]) -> Iterator[tuple[int, Row]]:
    for at, key in enumerate(links.keys.tolist()):
        named = zip(KEY_FIELDS, key, strict=True)
        row = {field: links.names[place] for field, place in named if place != NONE}
        yield at, _numbers([values[at]]) | row
