"""Bay Area bike share from station totals, and the Abilene backbone from link loads."""

import csv
from collections import Counter
from dataclasses import replace
from datetime import datetime
from itertools import chain, pairwise, product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.accuracy.network_rate.traffic import DETECTOR, Key, Run, live, raised_in, traffic_of
from benchmarks.running import load, scan, table
from tocsin_detectors.contract import QUIET, Setup
from tocsin_detectors.durations import DAY, SECOND
from tocsin_detectors.grid import Grid
from tocsin_detectors.network_rate import NetworkRateOptions

KNOWN_DAYS = ("2014-11-27T00:00-08:00", "2014-12-11T00:00-08:00")  # Thanksgiving, the storm
YEAR = ("2014-01-01T00:00-08:00", "2015-01-01T00:00-08:00")
WEEK_BINS, HOUR_BINS = 2016, 12
TRIALS_PER_FLOW = 6
FLOW_SHARES = (0, 0.003, 0.01, 0.03, 1)


def default_setup(interval: str, **others: object) -> Setup:
    """What the service gives a stream that sets nothing else."""
    grid = Grid.of(interval)
    false_alarms = min(grid.width / (30 * DAY), 1 / 200)
    return Setup(grid, false_alarms, max(grid.bins_in(DAY), 12), **others)


def _microseconds(time: str) -> int:
    return int(datetime.fromisoformat(time).timestamp()) * SECOND


def _write_totals(data: Path, file: Path) -> None:
    """Both ends of a trip count in the hour in which it began. An idle station sends nothing."""
    with (data / "bikeshare" / "trips.csv").open() as trips:
        totals = Counter(
            f"{time[:13]}:00:00{time[-6:]},{ends}"
            for time, start, end, _ in list(csv.reader(trips))[1:]
            for ends in (f"{start},", f",{end}")
        )
    lines = (f"{total},{count}\n" for total, count in totals.items())
    file.write_text("time,source,target,count\n" + "".join(lines))


def _bike_row(file: Path, interval: str, gaps: str) -> tuple:
    chosen = "detector=network_rate", f"interval={interval}", "timezone=America/Los_Angeles"
    alarms = scan(load(file, *chosen, f"gaps={gaps}")[0])
    first, last = map(_microseconds, YEAR)
    spans = [
        (_microseconds(alarm.start), _microseconds(alarm.end or YEAR[1]), alarm.direction)
        for alarm in alarms
    ]
    found = (
        any(start < day + DAY and day < end and way == "down" for start, end, way in spans)
        for day in map(_microseconds, KNOWN_DAYS)
    )
    hours = np.arange(first, last, DAY // 24)
    share = np.any([(start <= hours) & (hours < end) for start, end, _ in spans], axis=0).mean()
    return interval, gaps, len(alarms), f"{share:.1%}", *("yes" if x else "no" for x in found)


def bike_share(data: Path) -> str:
    with TemporaryDirectory() as folder:
        file = Path(folder) / "stations.csv"
        _write_totals(data, file)
        rows = [_bike_row(file, *each) for each in product(("1h", "1d"), ("missing", "zero"))]
    return (
        "The trips of 2014 as outgoing and incoming totals of 70 stations, with no row for an idle "
        "station, through `tocsin scan`. An alarm runs from its `start` to its `end`, and a day "
        "is found if a `down` alarm overlaps it. "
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
