"""Checks observations against their streams' settings, and puts them in order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from tocsin.domain.errors import RowProblem
from tocsin.domain.input.counter_starts import are_starts
from tocsin.domain.input.links import Links
from tocsin.domain.input.observations import Observations
from tocsin.domain.input.ratios import paired
from tocsin.domain.log.entries import READING
from tocsin.domain.settings.network_rules import WITH_OF, check_capacity, kinds_of, unwanted_rows
from tocsin.domain.settings.streams import Settings
from tocsin.domain.times import LATEST, format_time
from tocsin_detectors.arrays import Bools, Ints, Records
from tocsin_detectors.zones import from_wall


@dataclass(frozen=True)
class Admitted:
    """The good rows, by stream and then by time."""

    sizes: Ints  # how many readings each of the observations' streams has
    readings: Records
    problems: list[RowProblem]
    links: Links | None
    rows: Ints  # each reading's row
    counted: Bools  # the readings that are neither null nor the `of` of another
    # Rows, once for each reading: for closed bins that take no more, and too old to be news.
    late: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    withheld: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    @property
    def accepted(self) -> int:
        return int(np.count_nonzero(self.counted))


def admit(
    observations: Observations,
    settings: Sequence[Settings | str],
    now: int | None,
    excess: Mapping[int, str] | None = None,
) -> Admitted:
    """`settings` has each stream's settings, or the reason why it has none.

    With no `now`, no time is in the future. `excess` has the rows for which their streams have no
    room, with the reasons. Without it, a stream that is given too many names raises an error.
    """
    time, value = observations.time.copy(), observations.value
    causes: dict[int, str] = {}

    def first_in_each_row(found: Bools) -> list[int]:
        if not len(places := np.flatnonzero(found)):
            return []
        firsts: list[int] = places[
            np.unique(observations.row[places], return_index=True)[1]
        ].tolist()
        return firsts

    # Streams that differ only in their labels are checked together.
    identities, kinds = list(map(id, settings)), dict[int, int]()
    kind_of = {
        identity: kinds.setdefault(id(getattr(settings[at], "unlabelled", settings[at])), at)
        for identity, at in dict(zip(identities, range(len(settings)), strict=True)).items()
    }
    kind = np.fromiter(map(kind_of.__getitem__, identities), np.int64)[observations.stream]
    keep = ~np.isnan(value) | are_starts(value)
    row_kinds = kinds_of(observations.links, len(value))
    if (of := observations.of) is not None:
        row_kinds[~np.isnan(of)] = WITH_OF
        for place in first_in_each_row(value > of):
            causes[place] = f"the count {value[place]:.15g} is above its `of`, {of[place]:.15g}"
    # Most requests have no row that depends on its stream's settings.
    special = observations.local | (observations.offset > 0) | ~(value >= 0) | (row_kinds > 0)
    demanding = [
        at for at in kinds.values() if isinstance(each := settings[at], str) or each.capacity
    ]
    for at in {*kind[special].tolist(), *demanding}:
        chosen, inside = settings[at], kind == at
        if isinstance(chosen, str):
            causes |= dict.fromkeys(first_in_each_row(inside), chosen)
            continue
        _place(time, inside & observations.local, inside, observations.offset, chosen)
        if chosen.gaps == "zero" or chosen.is_sum:
            keep |= inside  # A null then differs from an empty bin, or ends a part of the sum.
        for unwanted, cause in unwanted_rows(chosen, row_kinds, inside):
            causes |= dict.fromkeys(first_in_each_row(unwanted), cause)
        if not chosen.method.takes_reals:
            for place in first_in_each_row(inside & (value < 0)):
                causes[place] = f"{value[place]:g} is negative, and this stream takes counts"
    ahead = keep & (time > (LATEST if now is None else now))
    if now is not None and ahead.any():
        skews = [0 if isinstance(each, str) else each.clock_skew for each in settings]
        ahead &= time > now + np.array(skews)[observations.stream]
    for place in first_in_each_row(ahead):
        what = "the series reaches" if observations.offset[place] else "the time is"
        causes[place] = f"{what} {format_time(min(time[place], LATEST))}, which is in the future"

    problems = {int(observations.row[place]): cause for place, cause in causes.items()}
    problems = {**(excess or {}), **problems}
    if problems:
        keep &= ~np.isin(observations.row, list(problems))
    places = np.flatnonzero(keep)
    places = places[np.lexsort((time[places], observations.stream[places]))]
    readings = np.empty(len(places), READING)
    readings["time"], readings["value"] = time[places], value[places]
    sizes = np.bincount(observations.stream[places], minlength=len(settings))
    links = observations.links[places] if observations.links else None
    counted = ~np.isnan(readings["value"])
    if of is not None and (has_of := ~np.isnan(of[places])).any():
        readings, links, added = paired(readings, links, of[places])
        counted = ~np.isnan(readings["value"]) & ~added
        sizes += np.bincount(observations.stream[places[has_of]], minlength=len(settings))
        places = places.repeat(1 + has_of)
    if links and excess is None:
        for name, chosen, stop, size in zip(
            observations.names, settings, sizes.cumsum(), sizes, strict=True
        ):
            if size and isinstance(chosen, Settings) and chosen.capacity:
                own = slice(stop - size, stop)
                check_capacity(name, chosen, readings["time"][own], links[own])
    refused = [*observations.problems, *(RowProblem(*each) for each in problems.items())]
    return Admitted(sizes, readings, sorted(refused), links, observations.row[places], counted)


def _place(time: Ints, local: Bools, inside: Bools, offset: Ints, settings: Settings) -> None:
    """Turn wall-clock times and positions in a series into instants, in place."""
    grid = settings.grid
    time[local] = from_wall(time[local], grid.timezone)
    later = inside & (offset > 0)
    # Clipped so that a long series of long bins is refused, and does not overflow.
    steps = np.minimum(offset[later], 3 * LATEST // grid.width)
    time[later] = grid.start(grid.index(time[later]) + steps)
