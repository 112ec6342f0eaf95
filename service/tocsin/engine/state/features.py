"""The open bins of a stream of named values. Each name is aggregated as a stream would be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import msgspec
import numpy as np

from tocsin.domain.input.links import LAYER, SOURCE, TARGET, Links
from tocsin.domain.input.ratios import is_denominator
from tocsin.domain.settings.streams import Settings
from tocsin.engine.binning.bins import AGGREGATES, add_reading
from tocsin.engine.state.records import BEFORE_FALL, NEVER, OPEN_BIN
from tocsin_detectors.arrays import Bools, Floats, Ints, Records, converted
from tocsin_detectors.compiled import kernel
from tocsin_detectors.durations import HOUR, MINUTE
from tocsin_detectors.traffic import CELL, NONE, Cells

# `ended`: its value does not stand in for later bins. `whole`: no sample of the bin is missing.
_FORMAT_1_SLOT = np.dtype([("index", "<i8"), ("feature", "<i8"), *OPEN_BIN.descr, ("ended", "?")])
_SLOT = np.dtype([*_FORMAT_1_SLOT.descr, ("whole", "?")])
_FORMAT_1_FEATURE = np.dtype(
    [
        ("newest", "<i8"),
        ("counter_time", "<i8"),
        ("counter", "<f8"),
        ("held", "<f8"),  # its latest bin's value, which stands in for it up to `held_until`
        ("held_until", "<i8"),
    ]
)
_FEATURE = np.dtype(
    [
        *_FORMAT_1_FEATURE.descr,
        *BEFORE_FALL.descr,
        ("born", "<i8"),  # the first bin in which it had a value, since it was last away
        ("valued", "<i8"),  # and the latest
        ("counted", "<f8"),  # its part of the sum that is kept from falling
        ("has_ended", "?"),  # its newest reading was a null
    ]
)
_UNSEEN = (-NEVER, -NEVER, math.inf, 0.0, -NEVER, 0, 0.0, False, NEVER, -NEVER, 0.0, False)
# As in Prometheus, a part of a sum that misses a few samples has not dropped to zero.
HELD = 5 * MINUTE
NEW_FOR = 2  # times that, a feature may be replacing others
_FORGOTTEN_AFTER, _FORGOTTEN_AFTER_BINS = HOUR, 10
_FAR_ABOVE = 1.5  # times its `of`, a count is no share of it
_SUMS_AT_ONCE = 2**22  # edges times bins


@kernel
def _add_readings(
    features: Records,
    slots: Records,
    places: Ints,
    readings: Records,
    ends: Ints,
    aggregate: int,
    width: int,
    memory: int,
) -> None:
    for at in range(len(readings)):
        slot, reading = slots[places[at]], readings[at]
        feature = features[slot.feature]
        if reading.time - memory > feature.newest:
            feature.counter, feature.before = math.inf, 0.0
        if reading.time >= feature.newest:
            feature.newest, feature.has_ended = reading.time, math.isnan(reading.value)
        is_latest = not slot.used or reading.time >= slot.latest
        next_due = reading.time + min(reading.time - feature.counter_time, width)
        add_reading(feature, feature, slot, reading.time, reading.value, aggregate, width)
        if is_latest:  # What a job has counted once must not stand in for later bins.
            slot.ended = math.isnan(reading.value) or feature.is_new
            since = reading.time - slot.weight * width
            slot.whole = not slot.ended and since <= ends[at] - width and next_due >= ends[at]


@kernel
def _sum_features(
    features: Records,
    order: Ints,
    sides: Ints,
    slots: Records,
    values: Floats,
    certain: Floats,
    hold: int,
    index: Ints,
    sums: Floats,
) -> None:
    """Each feature adds to the row of `sums` that `sides` gives it. A bin with none is NaN.

    Only a part of each value is `certain`, and the rest is assumed: a rate is taken to hold for its
    whole bin, and a silent feature to go on. Soon after a new feature has come, it may have taken
    that traffic over. What is assumed then counts only as far as it keeps the sum from falling.
    """
    at, known, rows = 0, np.zeros(len(features)), len(sums)
    sure, assumed, before = np.zeros(rows), np.zeros(rows), np.zeros(rows)
    eldest, youngest = np.zeros(rows, np.int64), np.zeros(rows, np.int64)
    for place in range(len(index)):
        first, fresh, now = at, False, index[place]
        known.fill(0)
        while at < len(slots) and slots[at].index <= now:
            if slots[at].weight > 0:
                feature, fresh = features[slots[at].feature], True
                feature.held, feature.held_until = values[at], slots[at].index + hold
                if feature.valued < now - (NEW_FOR + 1) * hold:
                    feature.born, feature.counted = now, 0.0
                feature.valued, known[slots[at].feature] = now, certain[at]
            at += 1
        for side in range(rows):
            sure[side] = assumed[side] = before[side] = 0.0
            eldest[side], youngest[side] = NEVER, -NEVER
            sums[side, place] = 0.0 if fresh else math.nan
        for number in order:
            feature, side = features[number], sides[number]
            feature.counted *= feature.valued >= now - hold - 1
            before[side] += feature.counted
            if feature.held_until >= now or feature.counted:
                eldest[side] = min(eldest[side], feature.born)
            if feature.held_until >= now:
                sure[side] += known[number]
                assumed[side] += feature.held - known[number]
                youngest[side] = max(youngest[side], feature.born)
        for number in order:
            feature, side = features[number], sides[number]
            feature.counted = feature.held if feature.held_until >= now else 0.0
            has_newcomer = youngest[side] > max(eldest[side] + 1, now - NEW_FOR * hold - 1)
            if has_newcomer and assumed[side] and feature.held_until >= now:
                share = min(max((before[side] - sure[side]) / assumed[side], 0.0), 1.0)
                feature.counted -= (1 - share) * (feature.held - known[number])
            sums[side, place] += feature.counted
            if has_newcomer and before[side] < sure[side] < 2 * before[side]:
                feature.counted *= before[side] / sure[side]  # One high bin is no level to keep.
        for slot in slots[first:at]:
            if slot.ended:
                features[slot.feature].held_until = -NEVER


@dataclass
class OpenFeatures:
    names: list[str] = field(default_factory=list)
    features: Records = field(default_factory=lambda: np.zeros(0, _FEATURE))  # one for each name
    slots: Records = field(default_factory=lambda: np.zeros(0, _SLOT))  # by bin, then by feature

    def newest_of(self, links: Links) -> Ints:
        """For each reading, the time of the newest that its name has had."""
        newest = dict(zip(self.names, self.features["newest"].tolist(), strict=True))
        return np.array([*(newest.get(x, -NEVER) for x in links.names), NEVER])[
            links.keys[:, LAYER]
        ]

    def records_of(self, links: Links) -> Records:
        """For each reading, the record of its name."""
        places = {name: at for at, name in enumerate(self.names)}
        known = np.append(self.features, np.array([_UNSEEN], _FEATURE))
        return known.take(np.array([places.get(x, -1) for x in links.names])[links.keys[:, LAYER]])

    def drop_before(self, index: int) -> None:
        self.slots = self.slots[self.slots["index"] >= index]

    def current(self) -> dict[str, int]:
        """The time of the newest reading of each name that has not ended."""
        facts = zip(self.names, self.features[["newest", "has_ended"]].tolist(), strict=True)
        return {name: newest for name, (newest, has_ended) in facts if not has_ended}

    def add(self, settings: Settings, readings: Records, links: Links, chosen: Bools) -> None:
        """Take in those of the readings, which are in time order."""
        if not chosen.any():
            return
        readings, links = readings[chosen], links[chosen]
        known = {name: at for at, name in enumerate(self.names)}
        numbers = np.array([known.setdefault(name, len(known)) for name in links.names])
        fresh = np.array([_UNSEEN] * (len(known) - len(self.names)), _FEATURE)
        self.names, self.features = list(known), np.concatenate([self.features, fresh])

        index = np.concatenate([self.slots["index"], settings.grid.index(readings["time"])])
        feature = np.concatenate([self.slots["feature"], numbers[links.keys[:, LAYER]]])
        keys, places = np.unique(index * len(known) + feature, return_inverse=True)
        slots, held = np.zeros(len(keys), _SLOT), len(self.slots)
        slots[places[:held]] = self.slots
        slots["index"], slots["feature"] = np.divmod(keys, len(known))
        rules = AGGREGATES.index(settings.aggregate), settings.grid.width, memory_of(settings)
        ends = settings.grid.start(index[held:] + 1)
        _add_readings(self.features, slots, places[held:], readings, ends, *rules)
        self.slots = slots

    def take_before(self, settings: Settings, stop: int) -> Cells:
        closed, values = self._close(settings, stop)
        records = np.full(len(closed), NONE, CELL)
        records["index"], records["layer"], records["value"] = (
            closed["index"],
            closed["feature"],
            values,
        )
        cells = Cells.of(self.names, records[closed["weight"] > 0])
        self._forget_idle(settings, closed)
        return cells

    def sum_into(self, settings: Settings, bins: Records) -> None:
        """Set each of these closed bins to the sum of its features, or two sums' ratio."""
        if len(bins):
            is_ratio = settings.combine == "ratio"
            sides = [is_ratio and is_denominator(name) for name in self.names]
            total, of = self._sums(settings, bins["index"].copy(), sides, 2)
            bins["value"] = total / np.where(of > 0, of, np.nan) if is_ratio else total

    def sum_edges_into(self, settings: Settings, bins: Records) -> Cells:
        """The same for features that `as_features` named. It returns the sum on each edge."""
        parts, step = [], max(_SUMS_AT_ONCE // max(len(self.names), 1), 1)
        for part in (bins[at : at + step] for at in range(0, len(bins), step)):
            ends = [tuple(msgspec.json.decode(name)[:2]) for name in self.names]
            edges = {edge: at for at, edge in enumerate(sorted(set(ends)))}
            sides, index = [edges[edge] for edge in ends], part["index"].copy()
            sums = self._sums(settings, index, sides, max(len(edges), 1))
            # One by one, so that rounding does not depend on the edges that carried nothing.
            part["value"], (edge, place) = sums.cumsum(axis=0)[-1], np.nonzero(sums > 0)
            records = np.full(len(edge), NONE, CELL)
            records["index"], records["value"] = index[place], sums[edge, place]
            records["source"], records["target"] = 2 * edge, 2 * edge + 1
            parts.append(Cells.of([node for each in edges for node in each], records))
        return Cells.join(parts)

    def shares(
        self, settings: Settings, index: Ints, readings: Floats
    ) -> tuple[Floats, Floats, Bools]:
        """The share and the denominator of these closed bins, which had so many `readings`.

        It also returns those whose count is too large to be a part of its denominator.
        """
        count, of = self._sums(settings, index, list(map(is_denominator, self.names)), 2)
        # With no denominator the bin is missing, or with `gaps: zero` it is 0 of 0.
        of = np.where(readings > 0, of, readings)
        # The two may be sampled at different moments, so a count can pass its `of` by a little.
        share = np.minimum(count / np.where(of > 0, of, np.inf), 1)
        return np.where(of > 0, share, of), of, (of > 0) & (count > _FAR_ABOVE * of)

    def _sums(self, settings: Settings, index: Ints, sides: Sequence[int], rows: int) -> Floats:
        """So many rows of sums. Each name adds to the one that `sides` gives it."""
        closed, values = self._close(settings, int(index[-1]) + 1)
        # By name, so that rounding does not depend on which came first.
        order = np.array(sorted(range(len(self.names)), key=self.names.__getitem__), np.int64)
        hold = 0 if settings.aggregate == "sum" else max(HELD // settings.grid.width, 1)
        self.features, sums = self.features.copy(), np.empty((rows, len(index)))
        adds_to = np.array(sides, np.int64)
        is_partial = ~closed["whole"] & (settings.aggregate == "counter")
        certain = np.where(is_partial, np.minimum(closed["total"], values), values)
        _sum_features(self.features, order, adds_to, closed, values, certain, hold, index, sums)
        self._forget_idle(settings, closed)
        return sums

    def _close(self, settings: Settings, stop: int) -> tuple[Records, Floats]:
        closed, self.slots = np.split(self.slots.copy(), [self.slots["index"].searchsorted(stop)])
        divided = (closed["weight"] > 0) & (settings.aggregate in ("mean", "counter"))
        return closed, closed["total"] / np.where(divided, closed["weight"], 1)

    def _forget_idle(self, settings: Settings, closed: Records) -> None:
        """Names come and go. No later reading can tell that these were dropped."""
        if len(closed):
            oldest = settings.grid.start_of(closed["index"][-1]) - memory_of(settings)
            kept = self.features["newest"] >= oldest
            self.names = [name for name, keep in zip(self.names, kept, strict=True) if keep]
            self.features = self.features[kept]
            self.slots["feature"] = (kept.cumsum() - 1)[self.slots["feature"]]

    def packed(self) -> tuple[list[str], bytes, bytes]:
        return self.names, self.features.tobytes(), self.slots.tobytes()

    @classmethod
    def unpack(cls, names: list[str], features: bytes, slots: bytes) -> Self:
        if len(features) == len(names) * _FEATURE.itemsize:
            return cls(names, np.frombuffer(features, _FEATURE), np.frombuffer(slots, _SLOT))
        old = np.frombuffer(features, _FORMAT_1_FEATURE), np.frombuffer(slots, _FORMAT_1_SLOT)
        return cls(names, converted(old[0], _FEATURE), converted(old[1], _SLOT))


def as_features(settings: Settings, links: Links) -> Links:
    """Where edges are sums, each layer of each edge is a feature, whose name holds all three."""
    if not settings.sums_edges:
        return links
    distinct, places = np.unique(
        links.keys[:, [SOURCE, TARGET, LAYER]], axis=0, return_inverse=True
    )
    names, keys = [*links.names, ""], np.full_like(links.keys, NONE)
    keys[:, LAYER] = places.ravel()
    named = (msgspec.json.encode([names[at] for at in each]) for each in distinct.tolist())
    return Links([each.decode() for each in named], keys)


def memory_of(settings: Settings) -> int:
    """How long a name is remembered, and so the longest gap that a counter bridges."""
    return max(_FORGOTTEN_AFTER, _FORGOTTEN_AFTER_BINS * settings.grid.width)
