"""A fit steps through the bins since the last one, a block at a time, and learns from each.

It judges them at a fixed budget, and with a state of its own, to tell events from what is normal.
So a model does not depend on the stream's budget, nor on the alarms that it has raised. The streams
of one call go side by side, so that each kernel is called once for a block of them all.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise, zip_longest
from typing import TYPE_CHECKING

import numpy as np

from tocsin_detectors.arrays import Bools, Ints, Records
from tocsin_detectors.baseline.learning import PART, Arrays, Baselines
from tocsin_detectors.baseline.profile import block_of
from tocsin_detectors.baseline.search import Found, search
from tocsin_detectors.baseline.shift import aligned
from tocsin_detectors.baseline.week import local_times
from tocsin_detectors.contract import QUIET, Batch, Model, Series, Setup, Task
from tocsin_detectors.grid import Grid
from tocsin_detectors.policy import episodes
from tocsin_detectors.policy.rules import rules_of

if TYPE_CHECKING:
    from tocsin_detectors.driver.driven import Driven

PROGRESS = np.dtype(
    [
        ("first", "<i8"),  # bin, from which blocks are counted
        ("next", "<i8"),
        ("block", "<i8"),  # of the last bin
        ("searched", "<i8"),  # the bin after the last search for seasons, else `first`
        ("events", "<i8"),  # since then
        ("usual_events", "<f8"),  # in a bin, between that search and the one before
    ]
)

_BLOCKS_PER_ALARM = 15
_EVENTS = 2  # make a search due, beyond as many times what is usual
_FIRST_BINS = 100  # are not judged, and the parts of the first block double from there
_SETTLES_TO_SEE = 5  # before a search can tell a new pace
_BINS_AT_ONCE = 2**15  # whose notes stay in the processor's cache
_NONE = np.zeros(0)


def needs_window(detector: "Driven", model: Model, new: Series, setup: Setup) -> bool:
    """Whether a search for seasons is due: as the stream's age has doubled, or its events grown."""
    first, start, _, searched, events, usual = model["progress"].tolist()
    elapsed = start + len(new.value) - searched
    if "values" not in model or elapsed >= min(searched - first, detector.window(setup.grid)):
        return True
    stacked = {name: model[name][np.newaxis] for name in detector.stepped}
    batch = replace(Batch.of(new), rules=_fixed_rules(setup.grid, setup.settle))
    times = local_times(setup.grid, batch.index)
    verdicts = detector.run(stacked, model["state"].copy(), batch, times, None, len(times))
    return bool(events + verdicts["opens"].sum() >= _EVENTS * (1 + usual * elapsed))


def fit_many(detector: "Driven", tasks: Sequence[Task], setup: Setup) -> list[Model]:
    longest = min(max(len(history.value) for _, history in tasks), block_of(setup.grid))
    size = max(_BINS_AT_ONCE // max(longest, _FIRST_BINS), 1)
    groups = (tasks[at : at + size] for at in range(0, len(tasks), size))
    return [model for each in groups for model in _Fits(detector, setup, len(each)).run(each)]


@lru_cache(maxsize=256)
def _fixed_rules(grid: Grid, settle: int) -> Records:
    """And a second record for young values, in which an event cannot be told from their day.

    Counts have a law of their noise to go by, after their first bins.
    """
    rules = rules_of(Setup(grid, 1 / (_BLOCKS_PER_ALARM * block_of(grid)), settle)).repeat(2)
    rules["least"][1] = np.inf
    return rules


class _Fits:
    def __init__(self, detector: "Driven", setup: Setup, count: int) -> None:
        self.detector, self.setup = detector, setup
        self.arrays: Arrays = detector.blank_arrays(setup.grid, count)
        self.progress = self.arrays["progress"] = np.zeros(count, PROGRESS)
        self.states = self.arrays["state"][:, 0]
        self.baselines = Baselines(self.arrays, self.states["track"])

    def run(self, tasks: Sequence[Task]) -> list[Model]:
        bins, places, found = zip(*(self._set_up(x, *y) for x, y in enumerate(tasks)), strict=True)
        # A new stream is stepped by what the detector makes of no bins at all.
        new = np.zeros(np.count_nonzero(is_new := self.progress["block"] < 0), PART)
        new["row"], new["change"] = np.flatnonzero(is_new), -1
        self.detector.learn(self.arrays, new, np.zeros(1, self.detector.note), self.setup)
        self._learn(bins, local_times(self.setup.grid, np.concatenate(places)))
        for row, each in enumerate(found):
            if each and not each.is_young:
                self._end_search(row, each.seasons)
        # A young model is not gone on from, so it needs no memory.
        young = [name for name in self.arrays if name not in self.detector.memory]
        is_young = (self.progress["searched"] == self.progress["first"]).tolist()
        return [
            {name: self.arrays[name][row, ...] for name in (young if each else self.arrays)}
            for row, each in enumerate(is_young)
        ]

    def _set_up(
        self, row: int, model: Model | None, history: Series
    ) -> tuple[Series, Ints, Found | None]:
        """The bins to learn, those that have their places in the day, and what a search found."""
        # It has been given more than the new bins only if a search is due.
        start = model["progress"]["next"] if model and "values" in model else None
        found = (
            None if start == history.first else search(history, self.setup, self.detector.is_count)
        )
        if (
            model
            and start is not None
            and start >= history.first
            and (not found or found.is_like(model["profile"]))
        ):
            for name, stacked in self.arrays.items():
                stacked[row] = model[name]
            if found:
                self.arrays["profile"]["seasons"][row] = found.seasons
            bins = history[int(model["progress"]["next"]) - history.first :]
            return bins, bins.index, found
        assert found
        self._start(row, found)
        moved = int(found.seasons["shift"]), int(found.seasons["moved_at"])
        return found.readings, aligned(found.readings.index, *moved), found

    def _start(self, row: int, found: Found) -> None:
        profile, track = self.arrays["profile"][row], self.states["track"][row]
        first, values, slope = found.readings.first, found.values, found.seasons["earlier_slope"]
        profile["seasons"] = found.seasons
        profile["is_total"], profile["is_flipped"] = found.is_total, found.is_flipped
        self.progress[row] = first, first, -1, first, 0, 0
        exposures = _NONE if values.of is None else np.ascontiguousarray(values.of)
        self.baselines.start(row, np.ascontiguousarray(values.value), exposures, float(slope))
        track["last_bin"] = first - 1
        track["reading"] = found.readings.value[0] - found.is_total * track["observed"]

    def _learn(self, bins: Sequence[Series], times: Ints) -> None:
        block, progress = block_of(self.setup.grid), self.progress
        edges = np.cumsum([0, *(len(each.value) for each in bins)])
        ages = [each.first for each in bins] - progress["first"]
        index, value = (np.concatenate([getattr(x, y) for x in bins]) for y in ("index", "value"))
        of = None if bins[0].of is None else np.concatenate([np.asarray(x.of) for x in bins])
        seen = np.append(0, np.cumsum(~np.isnan(value)))
        parts = (
            [(row, at + x, at + y, z) for x, y, z in _parts(age, end - at, block)]
            for row, (age, at, end) in enumerate(np.c_[ages, edges[:-1], edges[1:]].tolist())
        )
        filled = ([x for x in each if seen[x[2]] > seen[x[1]]] for each in parts)
        for number, side_by_side in enumerate(zip_longest(*filled)):
            rows, starts, stops, blocks = np.array([*filter(None, side_by_side)]).T.copy()
            is_young = ~self.arrays["profile"]["sights"].any(axis=(1, 2))
            if self.detector.is_count:
                is_young = progress["block"] < 0
            rules = _fixed_rules(self.setup.grid, self.setup.settle)[is_young.astype(int)]
            batch = Batch(rows, starts, stops, index, value, rules, of)
            self._learn_parts(
                batch, times, blocks, not number, seen[stops] == seen[edges[rows + 1]]
            )
        progress["next"] = progress["first"] + ages + np.diff(edges)

    def _learn_parts(
        self, batch: Batch, times: Ints, blocks: Ints, is_first: bool, is_last: Bools
    ) -> None:
        rows, sizes, progress = batch.rows, batch.stops - batch.starts, self.progress
        parts, ends = np.zeros(len(rows), PART), sizes.cumsum()
        parts["row"], parts["start"], parts["stop"] = rows, ends - sizes, ends
        parts["block"], parts["is_new"] = blocks, blocks != progress["block"][rows]
        parts["is_first"], parts["is_last"], progress["block"][rows] = is_first, is_last, blocks
        notes = np.zeros(ends[-1] + 1, self.detector.note)
        self.detector.run(self.arrays, self.states, batch, times, notes, 1)
        seen, own = notes["seen"][:-1], np.arange(ends[-1]) + (batch.stops - ends).repeat(sizes)
        begun = (seen["action"] == episodes.BEGIN).astype(int)
        progress["events"][rows] += np.add.reduceat(begun, ends - sizes)
        self.baselines.learn(parts, np.ascontiguousarray(seen), times[own])
        self.detector.learn(self.arrays, parts, notes, self.setup)

    def _end_search(self, row: int, seasons: Records) -> None:
        """Take over the trend that was found, unless it is a new one, which has to be an event."""
        state, progress = self.states[row], self.progress[row]
        progress["usual_events"] = progress["events"] / max(
            progress["next"] - progress["searched"], 1
        )
        progress["searched"], progress["events"] = progress["next"], 0
        track, slope = state["track"], float(seasons["slope"])
        is_settled = progress["next"] - track["changed_at"] > _SETTLES_TO_SEE * self.setup.settle
        is_known = track["progress"]["slope"] or slope == seasons["earlier_slope"]
        if is_settled and is_known and state["episode"]["signal"] == QUIET:
            track["progress"]["slope"] = slope


@lru_cache(maxsize=256)
def _parts(age: int, length: int, block: int) -> list[tuple[int, int, int]]:
    """Cuts bins that begin at this age into parts of one block: starts, stops and its number."""
    early = [_FIRST_BINS << doublings for doublings in range((block // _FIRST_BINS).bit_length())]
    cuts = {*early, *range(age // block * block, age + length, block)}
    edges = [age, *sorted(each for each in cuts if age < each < age + length), age + length]
    return [(start - age, stop - age, start // block) for start, stop in pairwise(edges)]
