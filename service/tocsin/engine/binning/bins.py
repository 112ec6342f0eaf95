"""Readings to closed bins, by event time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import get_args

import numpy as np

from tocsin.domain.input.counter_starts import AGE_BITS, START_TAG
from tocsin.domain.log.entries import CLOSED_BIN
from tocsin.domain.settings.streams import Aggregate, Settings
from tocsin.engine.state.holes import HOLES, mark_filled
from tocsin.engine.state.records import BEFORE_FALL, CLOCK, NEVER, OPEN_BIN, PACE
from tocsin_detectors.arrays import Floats, Ints, Record, Records
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import Series

AGGREGATES = get_args(Aggregate)
_SUM, _MEAN, _MAX, _LAST, _COUNTER = range(len(AGGREGATES))
# A reading is ignored if it repeats history, and is behind if its bin has closed.
IGNORED, TAKEN, BEHIND = range(3)
_YOUNG = 12  # bins, which are too few to fit


@dataclass(frozen=True)
class Groups:
    """Records of several streams: cohort row `rows[i]` owns `records[starts[i]:stops[i]]`."""

    rows: Ints
    starts: Ints
    stops: Ints
    records: Records

    @classmethod
    def of(cls, rows: list[int], packed: list[bytes], layout: np.dtype[np.void]) -> "Groups":
        stops = np.cumsum([len(each) // layout.itemsize for each in packed])
        records = np.frombuffer(bytearray().join(packed), layout)
        return cls(np.array(rows), np.append(0, stops[:-1]), stops, records)

    @classmethod
    def single(cls, row: int, records: Records) -> "Groups":
        return cls(np.array([row]), np.array([0]), np.array([len(records)]), records.copy())


@kernel
def _add_increment(
    clock: Record, fall: Record, slot: Record, time: int, value: float, width: int
) -> None:
    """It counts as a rate, so that neither a restart nor a gap looks like an event."""
    since, last = clock.counter_time, clock.counter
    if 0 < fall.before <= value:  # It is back where it was, so it did not restart.
        since, last = fall.before_time, fall.before
    fall.is_new &= slot.weight > 0
    if value >= last:
        slot.total += value - last
        slot.weight += 0 if fall.is_new else (time - since) / width
    if value > clock.counter:
        fall.before_time, fall.before = 0, 0.0
    elif value < last < math.inf and not fall.before:
        fall.before_time, fall.before = since, last
    clock.counter_time, clock.counter = time, value


@kernel
def start_age(value: float) -> int:
    """How long ago a counter started, if this reading says so, and otherwise -1."""
    bits = np.float64(value).view(np.int64)
    return int(bits & ((1 << AGE_BITS) - 1)) if bits >> AGE_BITS == START_TAG else -1


@kernel
def _start_from_zero(clock: Record, fall: Record, slot: Record, time: int, width: int) -> None:
    """Unless it takes over from a recent run, its first bin is an amount, and not a rate."""
    if clock.counter == math.inf or time - clock.counter_time > width:
        fall.is_new, slot.weight, clock.counter_time = True, 1.0, time
    clock.counter, fall.before = 0.0, 0.0


@kernel
def add_reading(
    clock: Record, fall: Record, slot: Record, time: int, value: float, aggregate: int, width: int
) -> None:
    if aggregate == _COUNTER and not math.isnan(value):
        if time > clock.counter_time:
            _add_increment(clock, fall, slot, time, value, width)
    elif start_age(value) >= 0:
        is_unseen = clock.counter == math.inf or time - start_age(value) > clock.counter_time
        if aggregate == _COUNTER and is_unseen:
            _start_from_zero(clock, fall, slot, time, width)
        return
    elif not math.isnan(value):
        if aggregate in (_SUM, _MEAN):
            slot.total += value
        elif slot.weight == 0 or (value > slot.total if aggregate == _MAX else time >= slot.latest):
            slot.total = value
        slot.weight += 1
    slot.latest = max(slot.latest, time) if slot.used else time
    slot.used = True


@kernel
def _value_of(slot: Record, aggregate: int) -> float:
    divisor = slot.weight if aggregate in (_MEAN, _COUNTER) else 1.0
    return float(slot.total / divisor) if slot.weight else math.nan


@kernel
def _add_to_closed(
    clock: Record, fall: Record, holes: Record, readings: Records, aggregate: int, width: int
) -> float:
    before = _value_of(holes, aggregate)
    for reading in readings:
        add_reading(clock, fall, holes, reading.time, reading.value, aggregate, width)
    return _value_of(holes, aggregate) - (0.0 if math.isnan(before) else before)


def finish_last_bin(
    settings: Settings, parts: Mapping[str, Records], row: int, readings: Records
) -> float:
    """Add readings to a stream's last closed bin. Returns by how much its value changes."""
    own = parts["clock"][row], parts["fall"][row], parts["holes"][row]
    return _add_to_closed(*own, readings.copy(), _aggregate_of(settings), settings.grid.width)


@kernel
def _close(
    clock: Record,
    ring: Records,
    holes: Record,
    until: int,
    aggregate: int,
    closed: Records,
    found: int,
) -> int:
    for index in range(clock.open_from, min(until, clock.newest_bin + 1)):
        slot = ring[index % len(ring)]
        if slot.used:
            closed[found].index, closed[found].value = index, _value_of(slot, aggregate)
            found += 1
            if slot.weight or aggregate == _COUNTER:
                mark_filled(holes, index)
                holes.total, holes.weight, holes.latest = slot.total, slot.weight, slot.latest
                holes.used = True
            slot.total, slot.weight, slot.latest, slot.used = 0.0, 0.0, 0, False
    clock.open_from = max(clock.open_from, until)
    return found


@kernel
def _mark_history(clock: Record, index: int, history: bool, opens_request: bool) -> None:
    """Extend the span of history for a reading in bin `index`."""
    after_history = clock.newest_bin < clock.history_until
    if index <= clock.newest_bin or not (history or after_history):
        return
    # Nobody said what happened between one load of history and the next, or the live rows.
    if opens_request or not history:
        clock.unknown_from, clock.unknown_until = clock.newest_bin + 1, index
    if not after_history:
        clock.history_from = clock.newest_bin + 1
    clock.history_until = index + history


@kernel
def _bin_readings(
    clocks: Records,
    falls: Records,
    rings: Records,
    holes: Records,
    rows: Ints,
    starts: Ints,
    stops: Ints,
    readings: Records,
    bins: Ints,
    closes: Ints,
    aggregate: int,
    width: int,
    window: int,
    history: bool,
    distinct: bool,
    closed: Records,
    bounds: Ints,
    fates: Ints,
) -> None:
    found = 0
    for stream in range(len(rows)):
        clock, ring = clocks[rows[stream]], rings[rows[stream]]
        loaded_until = -NEVER
        for at in range(starts[stream], stops[stream]):
            time, value, index = readings[at].time, readings[at].value, bins[at]
            if not clock.started:
                clock.started, clock.open_from = True, closes[at]
                clock.first, clock.newest, clock.newest_bin = time, time, index
                clock.counter_time, clock.counter = -NEVER, math.inf
                clock.history_until = index + 1 if history else -NEVER
            found = _close(clock, ring, holes[rows[stream]], closes[at], aggregate, closed, found)
            # A sender of several rows a bin has had only part of its first to send them in.
            is_first_live = clock.newest_bin == clock.history_until >= clock.open_from
            if is_first_live and aggregate == _SUM and 0 < 2 * (time - clock.newest) <= width:
                clock.partial = clock.newest_bin
            _mark_history(clock, index, history, at == starts[stream])
            # A young stream's first readings may have had a wrong time. That gap is not zeros.
            if index - clock.newest_bin > window and clock.newest - clock.first < _YOUNG * width:
                clock.unknown_from, clock.unknown_until = clock.newest_bin + 1, index
            clock.newest, clock.newest_bin = max(clock.newest, time), max(clock.newest_bin, index)
            if index < clock.open_from:
                fates[at] = BEHIND
                continue
            slot = ring[index % len(ring)]
            if history and not distinct and (at == starts[stream] or index != bins[at - 1]):
                loaded_until = slot.latest if slot.used else -NEVER
            if time > loaded_until:
                fates[at] = TAKEN
                add_reading(clock, falls[rows[stream]], slot, time, value, aggregate, width)
                clock.observations += not math.isnan(value)
        bounds[stream + 1] = found


@kernel
def _close_streams(
    clocks: Records,
    rings: Records,
    holes: Records,
    rows: Ints,
    until: Ints,
    aggregate: int,
    closed: Records,
    bounds: Ints,
) -> None:
    for stream in range(len(rows)):
        row, found = rows[stream], bounds[stream]
        found = _close(clocks[row], rings[row], holes[row], until[stream], aggregate, closed, found)
        bounds[stream + 1] = found


def _aggregate_of(settings: Settings) -> int:
    """Where features are aggregated apart, the stream's own bins count readings."""
    return _SUM if settings.has_features else AGGREGATES.index(settings.aggregate)


def waits_of(settings: Settings, paces: Records, rows: Ints) -> Ints:
    """How long each stream's bins wait for delayed readings."""
    waits = paces["wait"][rows]
    return np.where(waits > 0, np.minimum(waits, settings.grace_length), settings.grace_length)


def bin_readings(
    settings: Settings,
    parts: Mapping[str, Records],
    readings: Groups,
    history: bool,
    distinct: bool = False,
) -> tuple[Groups, Ints]:
    """Returns the bins with data that closed, and what became of each reading."""
    times, rows = readings.records["time"], readings.rows
    closed = np.empty(len(times) + len(rows) * settings.open_bins, CLOSED_BIN)
    bounds, fates = np.zeros(len(rows) + 1, np.int64), np.full(len(times), IGNORED)
    _bin_readings(
        parts["clock"],
        parts["fall"],
        parts["open"],
        parts["holes"],
        rows,
        readings.starts,
        readings.stops,
        readings.records,
        settings.grid.index(times),
        settings.grid.index(times - waits_of(settings, parts["pace"], rows).max(initial=0)),
        _aggregate_of(settings),
        settings.grid.width,
        settings.window,
        history,
        distinct,
        closed,
        bounds,
        fates,
    )
    return Groups(rows, bounds[:-1], bounds[1:], closed), fates


def close_bins(settings: Settings, parts: Mapping[str, Records], rows: Ints, until: Ints) -> Groups:
    """Close each stream's bins before `until`."""
    closed = np.empty(len(rows) * settings.open_bins, CLOSED_BIN)
    bounds = np.zeros(len(rows) + 1, np.int64)
    records = parts["clock"], parts["open"], parts["holes"]
    _close_streams(*records, rows, until, _aggregate_of(settings), closed, bounds)
    return Groups(rows, bounds[:-1], bounds[1:], closed)


def bin_alone(settings: Settings, readings: Records) -> Records:
    """The bins that these readings make on their own."""
    clocks, rings = np.zeros(1, CLOCK), np.zeros((1, settings.open_bins), OPEN_BIN)
    parts = {"clock": clocks, "open": rings, "fall": np.zeros(1, BEFORE_FALL)}
    parts |= {"holes": np.zeros(1, HOLES), "pace": np.zeros(1, PACE)}
    first, _ = bin_readings(settings, parts, Groups.single(0, readings), history=False)
    rest = close_bins(settings, parts, first.rows, clocks["newest_bin"] + 1)
    return np.concatenate([each.records[: each.stops[0]] for each in (first, rest)])


def spread_out(
    settings: Settings, first: int, stop: int, bins: Records, column: str, empty: float = math.nan
) -> Series:
    """The bins from `first` up to `stop`, given only those that have a value in `column`."""

    def whole(name: str) -> Floats:
        values = np.full(stop - first, empty)
        values[bins["index"] - first] = bins[name]
        return values

    return Series(first, whole(column), whole("of") if settings.is_ratio else None)
