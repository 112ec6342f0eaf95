"""`mmpp` on public counts: Dodgers, CalIt2, Melbourne and Capital Bikeshare."""

import numpy as np

from benchmarks.accuracy.datasets import Event, calit2_events, dodgers_games
from benchmarks.accuracy.scoring import events_found, overlaps, share_in_alarm
from benchmarks.running import data_folder, load, scan, table
from tocsin.cli.files.sources import Source
from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.times import parse_time
from tocsin.engine.binning.bins import bin_alone, spread_out
from tocsin_detectors.contract import Series
from tocsin_detectors.mmpp import Mmpp, marginal_likelihoods, poisson_threshold


def _series(source: Source) -> Series:
    bins = bin_alone(source.settings, source.readings)
    index = bins["index"]
    return spread_out(source.settings, int(index[0]), int(index[-1]) + 1, bins, "value")


def _share(alarms: list[Alarm], source: Source) -> str:
    return f"{share_in_alarm(alarms, *source.readings['time'][[0, -1]]):.1%}"


def _threshold_finds(source: Source, events: list[Event], most_alarms: int) -> int:
    """What the Poisson threshold finds at its loosest setting that raises no more alarms."""
    series, grid, found = _series(source), source.settings.grid, 0
    starts, ends = grid.start(series.index), grid.start(series.index + 1)
    for probability in np.geomspace(1e-30, 1e-2, 400):
        signal = poisson_threshold(series, grid, probability)
        if np.count_nonzero((signal != 0) & (np.diff(signal, prepend=0) != 0)) > most_alarms:
            break
        up = signal == 1
        found = sum(((starts[up] <= each.last) & (ends[up] >= each.first)).any() for each in events)
    return found


def _sweep(
    source: Source, events: list[Event], budgets: list[str], hindsight: bool, **settings: object
) -> str:
    sized = hindsight and events[0].size > 0
    heading = ["`false_alarms`", f"Found of {len(events)}", "Alarms", "Time in alarm"]
    heading += ["Threshold finds"] * hindsight + ["Excess against attendance"] * sized
    rows = []
    for budget in budgets:
        alarms = scan(source, hindsight=hindsight, false_alarms=budget, **settings)
        found = events_found(alarms, events)
        row = [budget, len(found), len(alarms), _share(alarms, source)]
        if hindsight:
            row.append(_threshold_finds(source, events, len(alarms)))
        if sized:
            excess = [sum(alarm.details["excess"] for alarm in hits) for hits in found.values()]
            row.append(f"{np.corrcoef(excess, [event.size for event in found])[0, 1]:.2f}")
        rows.append(row)
    return table(heading, rows)


def dodgers() -> str:
    data = data_folder()
    [source] = load(data / "dodgers" / "Dodgers.data", missing=["-1"])
    games, budgets = (
        dodgers_games(data, live=False),
        ["1/30d", "1/14d", "1/7d", "1/3d", "1/1d"],
    )
    return "\n".join(
        [
            "Dodgers, live\n",
            _sweep(
                source,
                dodgers_games(data, live=True),
                ["1/30d", "1/14d", "1/10d", "1/7d", "1/4d", "1/2d"],
                False,
            ),
            "Dodgers, hindsight\n",
            _sweep(source, games, budgets, True),
            "Dodgers, hindsight, Gibbs\n",
            _sweep(source, games, ["1/30d"], True, options={"fit": "gibbs"}),
        ]
    )


def calit2() -> str:
    data = data_folder()
    flows = {source.name: source for source in load(data / "calit2" / "CalIt2.data")}
    exits, entries = flows["7"], flows["9"]
    paper = [marginal_likelihoods(_series(each), each.settings.setup) for each in (exits, entries)]
    compared = [(effect, "each day") for effect in ("alike", "weekday/weekend", "each day")]
    compared += [("each day", shape) for shape in ("one", "weekday/weekend")]
    setup = entries.settings.setup
    learned = Mmpp().describe(Mmpp().fit(_series(entries), setup, seed=0), setup)
    return "\n".join(
        [
            "CalIt2 entries, hindsight\n",
            _sweep(
                entries, calit2_events(data), ["1/30d", "1/7d", "1/36h", "1/18h", "1/12h"], True
            ),
            table(
                ["Day effect", "Time of day", "Exits", "Entries"],
                [[*each, *(f"{flow[each]:.2f}" for flow in paper)] for each in compared],
            ),
            f"A refit on the entries chooses {learned['structure']}.\n",
        ]
    )


def _day(date: str, offset: str) -> Event:
    """The middle of a day, so that an alarm on the evening before does not count."""
    return Event(parse_time(f"{date}T08:00{offset}"), parse_time(f"{date}T18:00{offset}"))


def cities() -> str:
    data = data_folder()
    sources = load(
        data / "melbourne_pedestrians" / "pedestrians.csv", "timezone=Australia/Melbourne"
    )
    # Its hours are on the local clock, and are read as they stand.
    sources += load(data / "capital_bikeshare" / "hour.csv")
    drops = {
        "Southern Cross Station": {
            f"Christmas {year}": _day(f"{year}-12-25", "+11:00") for year in (2015, 2016)
        },
        "hour": {"Sandy": Event(parse_time("2012-10-29T00:00Z"), parse_time("2012-10-30T23:00Z"))},
    }
    rows = []
    for source in sources:
        alarms = scan(source)
        falls = [alarm for alarm in alarms if alarm.direction == "down"]
        known = [
            f"{name}: {'yes' if any(overlaps(alarm, event) for alarm in falls) else 'no'}"
            for name, event in drops.get(source.name, {}).items()
        ]
        name = "Capital Bikeshare" if source.name == "hour" else source.name
        rows.append([name, len(alarms), _share(alarms, source), ", ".join(known)])
    return table(["Stream", "Alarms", "Time in alarm", "Alarms `down`"], rows)


def report() -> str:
    return "\n".join([dodgers(), calit2(), cities()])
