"""Samples of series, and the observations that they make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tocsin.domain.errors import RowProblem, TooLargeError
from tocsin.domain.input.counter_starts import are_starts
from tocsin.domain.input.links import LAYER, SOURCE, TARGET, Links
from tocsin.domain.input.observations import MAX_MAGNITUDE, Observations
from tocsin.domain.input.series import Series
from tocsin.domain.settings.series_rules import Destination
from tocsin.domain.times import EARLIEST, LATEST
from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.traffic import NONE

# Samples may share their labels, so a small body can name a great deal.
_MOST_CHARACTERS = 128 << 20
_NO_ENDS = [NONE, NONE]


@dataclass(frozen=True)
class Samples:
    series: list[Series]  # one may be listed more than once
    # Per sample.
    owner: Ints  # position in `series`
    time: Ints  # microseconds since 1970
    value: Floats  # NaN where the series ended
    row: Ints  # what is refused as one, from 1: the sample, or the point that it is part of

    problems: list[RowProblem]  # each cause says where it is
    ignored: int  # how many more held no number


def check_count(count: int, max_rows: int) -> None:
    if count > max_rows:
        raise TooLargeError(
            f"the request holds more than {max_rows:,} samples (max_rows): send smaller batches"
        )


class Gathered:
    """Samples that are read one by one."""

    def __init__(self, max_rows: int) -> None:
        self._max_rows, self._rows, self._characters, self._ignored = max_rows, 0, 0, 0
        self._series: list[Series] = []
        self._samples: list[tuple[int, float, int]] = []
        self._problems: list[RowProblem] = []

    def expect(self, count: int, characters: int) -> None:
        """Check the limits before so many samples are read, each with labels of that length."""
        self._rows += count
        self._characters += count * characters
        check_count(self._rows, self._max_rows)
        if self._characters > _MOST_CHARACTERS:
            raise TooLargeError(
                f"the samples' labels add up to over {_MOST_CHARACTERS:,} characters: "
                "send smaller batches"
            )

    def add(self, series: Series, time: int, value: float, same_row: bool = False) -> None:
        row = self._samples[-1][2] if same_row else self._next_row()
        self._series.append(series)
        self._samples.append((time if EARLIEST <= time < LATEST else LATEST, value, row))

    def refuse(self, cause: str) -> None:
        self._problems.append(RowProblem(self._next_row(), cause))

    def ignore(self) -> None:
        self._ignored += 1

    def _next_row(self) -> int:
        return len(self._samples) + len(self._problems) + 1

    def finished(self) -> Samples:
        table = np.array(self._samples, [("time", "i8"), ("value", "f8"), ("row", "i8")])
        columns = np.arange(len(table)), table["time"], table["value"], table["row"]
        return Samples(self._series, *columns, self._problems, self._ignored)


@dataclass(frozen=True)
class Chosen:
    observations: Observations
    destinations: dict[str, Destination]  # by stream, that of its first series
    ignored: int


def _routed(
    samples: Samples, destinations: Mapping[Series, Sequence[Destination]]
) -> tuple[Ints, Ints, dict[str, Destination], list[str]]:
    """Each sample once for each of its destinations, with that one's stream, member and ends.

    Those are positions among the streams and the names, which are returned too.
    """
    streams: dict[str, int] = {}
    names: dict[str, int] = {}
    firsts: dict[str, Destination] = {}
    places, counts = [], []
    sizes = np.bincount(samples.owner, minlength=len(samples.series)).tolist()
    for series, size in zip(samples.series, sizes, strict=True):
        counts.append(len(routes := destinations[series] if size else ()))
        for found in routes:
            firsts.setdefault(found.stream, found)
            member = names.setdefault(found.member, len(names)) if found.member else NONE
            ends = [names.setdefault(x, len(names)) for x in found.edge] if found.edge else _NO_ENDS
            places.append((streams.setdefault(found.stream, len(streams)), member, *ends))
    copies = np.array(counts, np.int64)[samples.owner]
    source = np.arange(len(copies)).repeat(copies)
    last = np.cumsum(counts, dtype=np.int64)[samples.owner]
    route = np.arange(len(source)) + (last - copies.cumsum()).repeat(copies)
    return source, np.array(places, np.int64).reshape(-1, 4)[route].T, firsts, list(names)


def choose(samples: Samples, destinations: Mapping[Series, Sequence[Destination]]) -> Chosen:
    """The samples that have a stream. Of two with one series and time, the later stands."""
    source, (stream, layer, *ends), streams, names = _routed(samples, destinations)
    is_ignored = ~are_starts(samples.value)
    is_ignored[source] = False
    ignored = samples.ignored + np.count_nonzero(is_ignored)
    columns = {name: getattr(samples, name)[source] for name in ("owner", "time", "value", "row")}
    samples = replace(samples, **columns)

    causes: dict[int, str] = {}
    for bad, cause in (
        (np.abs(samples.value) > MAX_MAGNITUDE, f"the value is beyond ±{MAX_MAGNITUDE:g}"),
        (
            (samples.time < EARLIEST) | (samples.time >= LATEST),
            "the time is not between the years 1900 and 2200: check its unit",
        ),
    ):
        causes |= dict.fromkeys(samples.row[bad].tolist(), cause)
    kept = np.flatnonzero(~np.isin(samples.row, list(causes)))
    keys = np.stack([samples.time[kept], layer[kept], stream[kept]])
    order = np.lexsort(keys)
    last = np.ones(len(kept), bool)
    last[:-1] = np.diff(keys[:, order]).any(axis=0)
    kept = kept[order[last]]

    links = None
    if names:
        links = Links(names, np.full((len(kept), 4), NONE, np.int32))
        for column, places in zip((LAYER, SOURCE, TARGET), (layer, *ends), strict=True):
            links.keys[:, column] = places[kept]
    observations = Observations(
        names=list(streams),
        shapes=["value"] * len(streams),
        stream=stream[kept],
        time=samples.time[kept],
        local=np.zeros(len(kept), bool),
        offset=np.zeros(len(kept), np.int64),
        value=samples.value[kept],
        row=samples.row[kept],
        links=links,
        problems=[*samples.problems, *(RowProblem(*each) for each in causes.items())],
    )
    return Chosen(observations, streams, int(ignored))
