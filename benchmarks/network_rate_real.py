"""Bay Area bike share from station totals, and the Abilene backbone from link loads."""

import csv
from dataclasses import replace
from datetime import datetime
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from benchmarks.network_rate_traffic import DETECTOR, Key, Run, live, raised_in, traffic_of
from benchmarks.running import table
from tocsin_detectors.contract import DOWN, QUIET, Setup
from tocsin_detectors.durations import DAY, SECOND
from tocsin_detectors.grid import Grid
from tocsin_detectors.network_rate import NetworkRateOptions
from tocsin_detectors.traffic import Cells, Traffic

KNOWN_DAYS = ("2014-11-27T00:00-08:00", "2014-12-11T00:00-08:00")  # Thanksgiving, the storm
WEEK_BINS, HOUR_BINS = 2016, 12
TRIALS_PER_FLOW = 6
FLOW_SHARES = (0, 0.003, 0.01, 0.03, 1)


def default_setup(interval: str, timezone: str = "UTC", **others: object) -> Setup:
    """What the service gives a stream that sets nothing else."""
    grid = Grid.of(interval, timezone)
    false_alarms = min(grid.width / (30 * DAY), 1 / 200)
    return Setup(grid, false_alarms, max(grid.bins_in(DAY), 12), **others)


def _microseconds(time: str) -> int:
    return int(datetime.fromisoformat(time).timestamp()) * SECOND


def station_totals(data: Path, setup: Setup) -> Traffic:
    """Both ends of a trip count in the bin in which it began. An idle station sends nothing."""
    with (data / "bikeshare" / "trips.csv").open() as file:
        trips = list(csv.reader(file))[1:]
    bins = setup.grid.index(np.array([_microseconds(trip[0]) for trip in trips])).tolist()
    cells = Cells.of_rows(
        row
        for at, (_, start, end, _) in zip(bins, trips, strict=True)
        for row in ((at, start, None, None, None, 1), (at, None, end, None, None, 1))
    )
    index = np.arange(min(bins), max(bins) + 1)
    return Traffic(index, np.isin(index, bins) | setup.absent_is_zero, cells)


def bike_share(data: Path) -> str:
    rows = []
    for interval in ("1h", "1d"):
        for gaps in ("missing", "zero"):
            setup = default_setup(interval, "America/Los_Angeles", absent_is_zero=gaps == "zero")
            traffic = station_totals(data, setup)
            run = live(traffic, setup)
            signal, starts = run.verdicts["signal"], setup.grid.start(traffic.index)
            days = [
                (starts >= day) & (starts < day + DAY) for day in map(_microseconds, KNOWN_DAYS)
            ]
            found = ["yes" if (signal[day] == DOWN).any() else "no" for day in days]
            rows.append(
                (interval, gaps, len(run.raised), f"{np.mean(signal != QUIET):.1%}", *found)
            )
    return (
        "The trips of 2014 as outgoing and incoming totals of 70 stations, with no row for an idle "
        "station. Live, with refits. A day is found if a `down` alarm fires during it. "
        "In the file some busy stations have no arrivals for weeks, which `zero` makes visible.\n\n"
        + table(["Bins", "`gaps`", "Alarms", "Time in alarm", "Thanksgiving", "Storm"], rows)
    )


def _link_key(link: str) -> Key:
    side, _, node = link.partition(":")
    return {"in": (node, None, None), "out": (None, node, None)}.get(side, (None, None, link))


def abilene_network(data: Path) -> tuple[list[Key], np.ndarray, np.ndarray, list, Setup]:
    """The links, the routing matrix, the flows by bin, the flows' ends, and the settings."""
    folder = data / "abilene"
    heading, *lines = csv.reader((folder / "routing_derived.csv").read_text().splitlines())
    ends = [tuple(flow.split(">")) for flow in heading[1:]]
    keys = [_link_key(line[0]) for line in lines]
    routing = np.array([line[1:] for line in lines], float)
    flows = np.vstack([np.loadtxt(folder / name) for name in ("AbileneTM", "AbileneTM2")])
    routes = {
        via: [ends[at] for at in np.flatnonzero(row)]
        for (_, _, via), row in zip(keys, routing, strict=True)
        if via
    }
    return (
        keys,
        routing,
        flows,
        ends,
        default_setup("5m", options=NetworkRateOptions(routes=routes)),
    )


def _states_at(run: Run, starts: list[int], keys: list[Key], loads: np.ndarray, setup: Setup):
    """The model and the state of the untouched stream just before each of these bins."""
    first, stretches, now = _first_bin(setup), list(run.stretches), 0
    for start in starts:
        while stretches and stretches[0][0] <= start:
            now, model, state = stretches.pop(0)
        if now < start:
            traffic = traffic_of(keys, loads[now:start], first + now)
            state, now = DETECTOR.step(model, state, traffic, setup).state, start
        yield model, state


def _first_bin(setup: Setup) -> int:
    return setup.grid.bin_at(_microseconds("2004-03-01T00:00Z"))


def _abilene_rows(network: tuple, days: int) -> tuple[list[tuple], list[tuple]]:
    """What is found by flow size, and the untouched data's alarms, at one alarm in `days`."""
    keys, routing, flows, ends, setup = network
    setup, budget = replace(setup, false_alarms=setup.grid.width / (days * DAY)), f"1/{days}d"
    loads, first = flows @ routing.T, _first_bin(setup)
    run = live(traffic_of(keys, loads, first), setup)
    firing = run.verdicts["signal"] != QUIET
    random, trials = np.random.default_rng(0), TRIALS_PER_FLOW * len(ends)
    starts = np.sort(random.integers(WEEK_BINS, 2 * WEEK_BINS - HOUR_BINS, trials)).tolist()
    chosen = random.permutation(trials) % len(ends)
    states, results = _states_at(run, starts, keys, loads, setup), []
    for start, flow, (model, state) in zip(starts, chosen, states, strict=True):
        hour = slice(start, start + HOUR_BINS)
        if firing[start - 1 : hour.stop].any():
            continue  # An alarm here would have fired without the change.
        changed = loads[hour] + 2 * flows[hour, flow, None] * routing[:, flow]
        judged = DETECTOR.step(model, state, traffic_of(keys, changed, first + start), setup)
        found, named, listed = len(raised_in(judged.verdicts)) > 0, [], []
        if found:
            edges = judged.explanations[max(judged.explanations)].details["edges"]
            named = [(edge["source"], edge["target"]) for edge in edges]
            listed = [tuple(other.values()) for edge in edges for other in edge["alternatives"]]
        share = flows[hour, flow].sum() / flows[hour].sum()
        results.append((share, found, ends[flow] in named[:1], ends[flow] in named + listed))
    outcomes, rows = np.array(results), []
    for low, high in pairwise(FLOW_SHARES):
        inside = outcomes[(outcomes[:, 0] >= low) & (outcomes[:, 0] < high), 1:]
        rates = [f"{rate:.0%}" for rate in inside.mean(axis=0)]
        rows.append((budget, f"{low:.1%} to {high:.1%}", len(inside), *rates))
    weeks = [
        (budget, week + 1, np.sum(run.raised // WEEK_BINS == week), f"{part.mean():.1%}")
        for week, part in enumerate(np.split(firing, 2))
    ]
    return rows, weeks


def abilene(data: Path) -> str:
    network = abilene_network(data)
    found, untouched = zip(*(_abilene_rows(network, days) for days in (30, 1)), strict=True)
    heading = ["Budget", "Flow's share of traffic", "Trials", "Found", "Named first", "Listed"]
    return (
        "Loads of 30 links and of each of 12 routers' entry and exit, in 5-minute bins, with "
        "`routes` and no baseline. Live, with refits. One flow at a time is tripled for an hour of "
        "the second week. Hours in which the untouched data alarms are left out. A flow is listed "
        "if it is among an alarm's edges or their alternatives. The default budget is 1/30d.\n\n"
        + table(heading, chain(*found))
        + "\nThe untouched data has real bursts, and no labels.\n\n"
        + table(["Budget", "Week", "Alarms", "Time in alarm"], chain(*untouched))
    )
