"""Where a source of flows meets its streams: what it takes in, and what each of them is handed."""

import msgspec

from tocsin.domain.entries import Derived, FlowRows, Rows
from tocsin.domain.flows import CLUMPING
from tocsin.engine.cohort import Cohort
from tocsin.engine.flows.source import (
    FlowSource,
    counts_of,
    derive_alone,
    measure_of,
    moved_into,
)
from tocsin.engine.flows.talkers import kept_talkers
from tocsin.engine.stream import Stream


def take_flows(owner: Stream, entry: FlowRows) -> tuple[Rows, list[Rows]]:
    """Returns the owner's readings, and any that go straight to the other streams."""
    flows, grid, clock = entry.flows, owner.settings.grid, owner.clock
    recent, others = owner.cohort.recent_of(owner.row), []
    source = recent.flows = recent.flows or FlowSource()
    fresh = flows
    if clock["started"]:
        opening = grid.start_of(clock["open_from"])
        flows = flows if entry.history else moved_into(flows, opening)
        starts = flows.records["start"]
        behind = int(starts.searchsorted(opening))
        # History that is loaded twice counts once.
        first = max(behind, starts.searchsorted(clock["newest"], "right") * entry.history)
        fresh = flows[first:] if first else flows
        if entry.history and behind:
            past = derive_alone(entry.streams[1:], flows[:behind], grid)
            others = [_named(x.rows, x.stream, entry.received, history=True) for x in past]
    source.add(entry.streams, fresh, grid)
    counts = counts_of(flows)
    for name in (each for each in entry.streams if measure_of(each) == CLUMPING):
        others.append(_named(counts, name, entry.received, history=entry.history))
    own = _named(counts, owner.name, entry.received, history=entry.history)
    return own, [each for each in others if each.packed_readings]


def closed_flows(cohort: Cohort, row: int) -> list[Derived]:
    """For each stream of a source, the bins that its owner has closed since the last call."""
    source, clock = cohort.recent_of(row).flows, cohort.clocks[row]
    assert source
    received, found = int(clock["heard"]) or None, []
    # History is not judged, and the live bins that closed with it are.
    stops = sorted(
        {min(int(clock[x]), int(clock["open_from"])) for x in ("history_until", "open_from")}
    )
    for stop in (each for each in stops if each > source.closed_until):
        history = stop <= clock["history_until"]
        for each in source.close(stop, cohort.settings.grid):
            rows = _named(each.rows, each.stream, received, history=bool(history))
            found.append(msgspec.structs.replace(each, rows=rows))
    return found


def keep_talkers(stream: Stream, new: Rows) -> None:
    recent, grid = stream.cohort.recent_of(stream.row), stream.settings.grid
    judged = grid.start_of(stream.plan["next_bin"]) if stream.plan["started"] else None
    raised = int(stream.cohort.parts["alarm"][stream.row]["raised"])
    recent.talkers = kept_talkers(recent.talkers, new, grid.width, judged, raised)


def _named(rows: Rows, stream: str, received: int | None, *, history: bool) -> Rows:
    return msgspec.structs.replace(rows, streams=[stream], received=received, history=history)
