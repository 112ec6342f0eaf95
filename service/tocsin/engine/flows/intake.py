"""Where a source of flows meets its streams: what it takes in, and what each of them is handed."""

import msgspec
import numpy as np

from tocsin.domain.input.flows import CLUMPING
from tocsin.domain.log.changes import Changes
from tocsin.domain.log.entries import Amendment, Derived, FlowRows, Rows
from tocsin.domain.log.history import ADDED, AT_LEAST, blank_history
from tocsin.engine.binning.history_fill import append_past, withdraw, write_past, write_zeros
from tocsin.engine.flows.seen import fingerprints_of
from tocsin.engine.flows.source import FlowSource, counts_of, measure_of
from tocsin.engine.flows.talkers import kept_talkers
from tocsin.engine.flows.timing import USUAL_WAIT, has_only_strays, lateness_after, place, wait_for
from tocsin.engine.state.cohort import Cohort
from tocsin.engine.state.holes import are_empty, mark_all_filled
from tocsin.engine.state.stream import Stream

_TOTALS = ("flows", "packets", "bytes", "syn", "rst")  # The other counts are the most of something.
# These compare with what was known of each host at the time, which a late record cannot.
_NEED_MEMORY = ("surge", "fan_out")


def take_flows(
    owner: Stream, entry: FlowRows, changes: Changes
) -> tuple[Rows, list[Rows], list[Amendment]]:
    """Returns the owner's readings, any for a stream that reads single records, and amendments."""
    settings, clock, recent = owner.settings, owner.clock, owner.cohort.recent_of(owner.row)
    source = recent.flows = recent.flows or FlowSource()
    flows, received, history = entry.flows, entry.received, entry.history
    placed = place(flows, settings, clock, source.seen, history)
    source.seen.add(fingerprints_of(flows))
    clock["observations"] += len(placed.past.records)
    clock["late"] += (lost := (placed.repeats + placed.too_old) * (not history))
    changes.counts["late"] += lost

    if has_only_strays(clock, placed.current, settings.grid):
        # They count as history, after which nothing is assumed of the time up to the next record.
        clock["history_until"] = clock["newest_bin"] + 1
    reached = int(clock["newest"])
    if clock["live"] and received:
        reached = max(reached, received - int(clock["lag"]))
    for part in (placed.past, placed.current) if clock["started"] else ():
        source.lateness = lateness_after(source.lateness, part, settings, reached)
    owner.cohort.parts["pace"][owner.row]["wait"] = wait_for(source.lateness)

    amendments = []
    if len(placed.past.records):
        streams = [x for x in entry.streams if history or measure_of(x) not in _NEED_MEMORY]
        amendments = [
            Amendment(each.stream, _named(each.rows, each.stream, received, history=history))
            for each in source.amend(streams, placed.past, clock["open_from"], settings.grid)
            if each.rows.packed_readings
        ]
    source.add(entry.streams, placed.current, settings.grid)
    counts = counts_of(placed.current)
    if history:
        singles = counts_of(placed.past).merged_with(counts)
    else:  # Stragglers would fill only the empty ones of its fine bins, which is another structure.
        singles = counts.part((counts.readings["time"] >= reached - USUAL_WAIT) | (not reached))
    fine = [x for x in entry.streams if measure_of(x) == CLUMPING and singles.packed_readings]
    own = _named(counts, owner.name, received, history=history)
    return own, [_named(singles, x, received, history=history) for x in fine], amendments


def amend(stream: Stream, rows: Rows, changes: Changes) -> Rows | None:
    """Join more flows' measure to a stream's closed bins. Returns what is for its open ones."""
    cohort, row, grid = stream.cohort, stream.row, stream.settings.grid
    if not stream.clock["started"]:
        return rows
    index = grid.index(rows.readings["time"])
    cut = int(index.searchsorted(stream.clock["open_from"]))
    past, index = rows.part(slice(cut)), index[:cut]
    if cut and stream.settings.is_network:
        _amend_network(stream, past, changes)
    elif cut:
        stream.plan["seen"] += np.count_nonzero(index < stream.plan["first_bin"])
        records = blank_history(index.repeat(2), past.readings["value"].repeat(2))
        records["observed"][::2] = ADDED if measure_of(stream.name) in _TOTALS else AT_LEAST
        append_past(cohort, row, records, changes)
        mark_all_filled(cohort.parts["holes"], row, index)
        if rows.history and stream.settings.gaps == "zero":
            write_zeros(cohort, row, index, changes)
    return rows.part(slice(cut, None)) if cut < len(rows.readings) else None


def _amend_network(stream: Stream, past: Rows, changes: Changes) -> None:
    """Two parts of a bin's shape cannot be joined, and history must not teach one as the whole."""
    cohort, settings, plan = stream.cohort, stream.settings, stream.plan
    readings, links = past.readings, past.links
    if not links:
        return
    bins = cohort.binner.bins_alone(readings, links)
    is_empty = are_empty(cohort.parts["holes"][stream.row], bins["index"])
    cells = cohort.binner.cells_alone(readings, links)
    write_past(cohort, stream.row, bins[is_empty], cells, bins["index"][is_empty], changes)
    if past.history and not is_empty.all():
        withdraw(cohort, stream.row, bins["index"][~is_empty], changes)
        plan["seen"] = max(plan["seen"] - np.count_nonzero(~is_empty), 0)
        if plan["seen"] < settings.warm_up:
            plan["version"] = plan["model_digest"] = 0


def closed_flows(cohort: Cohort, row: int) -> list[Derived]:
    """For each stream of a source, the bins that its owner has closed since the last call."""
    source, clock = cohort.recent_of(row).flows, cohort.clocks[row]
    assert source
    received, found = int(clock["heard"]) or None, []
    # History is not judged, and the live bins that closed with it are.
    unjudged = int(max(clock["history_until"], clock["partial"] + 1))
    closed, grid = int(clock["open_from"]), cohort.settings.grid
    stops = sorted({min(x, closed) for x in (int(clock["unknown_until"]), unjudged, closed)})
    for stop in (each for each in stops if each > source.closed_until):
        # Closed, the bins of which nothing is known would be zeros. Their next readings skip them.
        is_unknown = clock["unknown_from"] < stop <= clock["unknown_until"]
        until = grid.start_of(clock["unknown_from"] if is_unknown else stop)
        for each in source.close(stop, grid):
            rows = _named(each.rows, each.stream, received, history=stop <= unjudged)
            found.append(msgspec.structs.replace(each, rows=rows, until=until))
    return found


def keep_talkers(stream: Stream, new: Rows) -> None:
    recent, grid = stream.cohort.recent_of(stream.row), stream.settings.grid
    judged = grid.start_of(stream.plan["next_bin"]) if stream.plan["started"] else None
    raised = int(stream.cohort.parts["alarm"][stream.row]["raised"])
    recent.talkers = kept_talkers(recent.talkers, new, grid.width, judged, raised)


def _named(rows: Rows, stream: str, received: int | None, *, history: bool) -> Rows:
    terms = {"received": received, "history": history, "distinct": True}
    return msgspec.structs.replace(rows, streams=[stream], **terms)
