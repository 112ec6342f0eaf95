"""mzip_sbm on simulated mail: uneven senders, messages to many, changing ties, and growth."""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.accuracy.mzip_sbm.networks import BUDGET, node_names, raised, refitted, stretch
from benchmarks.running import table
from tocsin_detectors.contract import QUIET, Setup
from tocsin_detectors.grid import Grid
from tocsin_detectors.traffic import Cells, Traffic

SETUP = Setup(Grid.of("1w"), BUDGET, 12)
TEAMS = np.repeat(np.arange(4), [60, 40, 30, 20])
NODES, NAMES = len(TEAMS), node_names(len(TEAMS))
TRAINED, WEEKS = 52, 130
_MESSAGES = 200  # a week, once everyone has joined
_LOYALTY = 10  # how much likelier a tie is within a team
_TIE_SHAPE, _TURNOVER = 0.1, 0.02  # a few ties carry most mail, and this share changes each week
_MOOD, _MOOD_MEMORY, _SWING = 0.5, 0.6, 0.15  # log deviations of a sender and of the network
_CIRCULARS = 0.01  # the share of messages that go to a list, whose length has a Pareto tail
_ONSET, _LENGTH, _AFTER = 72, 4, 12
_NETWORKS, _FIRST_SEED = 12, 1000  # the detector was developed on lower seeds
EVENTS = ("One team triples", "Two teams meet", "All mail doubles", "One writes to all")


@dataclass
class Office:
    activity: np.ndarray
    joined: np.ndarray
    ties: np.ndarray
    rng: np.random.Generator

    @classmethod
    def of(cls, seed: int, grows: bool) -> "Office":
        rng = np.random.default_rng(seed)
        activity = rng.lognormal(0, 1.2, NODES)
        joined = rng.uniform(-WEEKS / 2, WEEKS, NODES) if grows else np.zeros(NODES)
        ties = rng.gamma(_TIE_SHAPE, 1, (NODES, NODES))
        return cls(activity / activity.sum(), joined, ties, rng)

    def mail(self, week: int, rates: np.ndarray, reach: np.ndarray | float = 1.0) -> list[tuple]:
        """One week's rows. `rates` are relative to each sender's usual one."""
        rng, present, rows = self.rng, self.joined <= week, []
        liking = self.ties * np.sqrt(self.activity) * np.where(TEAMS[:, None] == TEAMS, _LOYALTY, 1)
        liking = liking * reach * present + 1e-12 * present
        np.fill_diagonal(liking, 0)
        sent = rng.poisson(_MESSAGES * self.activity * rates * present)
        for sender in np.repeat(np.arange(NODES), sent):
            if rng.random() < _CIRCULARS:
                listed = rng.permutation(np.flatnonzero(present))[: int(5 * (1 + rng.pareto(1.5)))]
                rows += [(week, NAMES[sender], NAMES[each], None, "to", 1) for each in listed]
                continue
            chances = liking[sender].cumsum()
            readers = chances.searchsorted(rng.random(rng.geometric(0.6)) * chances[-1])
            for place, reader in enumerate(dict.fromkeys(readers)):
                layer = "cc" if place and rng.random() < 0.5 else "to"
                rows.append((week, NAMES[sender], NAMES[reader], None, layer, 1))
        return rows

    def event(self, week: int, kind: str) -> list[tuple]:
        """The rows that an event adds to a week."""
        if kind == "One team triples":
            return self.mail(week, 2.0 * (TEAMS == 2))
        if kind == "Two teams meet":  # one sends the other as much again as it usually sends
            return self.mail(week, 1.0 * (TEAMS == 2), TEAMS == 3)
        if kind == "All mail doubles":
            return self.mail(week, np.ones(NODES))
        sender, present = self.joined.argmin(), np.flatnonzero(self.joined <= week)
        return [(week, NAMES[sender], NAMES[each], None, "to", 1) for each in present]


def simulate(seed: int, grows: bool) -> tuple[Traffic, dict[str, Traffic]]:
    """The ordinary weeks, and their beginning again with each event added."""
    office, rows, added = Office.of(seed, grows), [], {kind: [] for kind in EVENTS}
    rng = office.rng
    mood = rng.normal(0, _MOOD, NODES)
    for week in range(WEEKS):
        mood = _MOOD_MEMORY * mood + rng.normal(0, _MOOD * (1 - _MOOD_MEMORY**2) ** 0.5, NODES)
        renewed = rng.random(office.ties.shape) < _TURNOVER
        office.ties[renewed] = rng.gamma(_TIE_SHAPE, 1, renewed.sum())
        rows += office.mail(week, np.exp(mood + rng.normal(0, _SWING)))
        for kind in EVENTS if 0 <= week - _ONSET < _LENGTH else ():
            added[kind] += office.event(week, kind)
    plain = Traffic.of(0, WEEKS, Cells.of_rows(rows))
    joined = {kind: Cells.join([plain.cells, Cells.of_rows(added[kind])]) for kind in EVENTS}
    return plain, {
        kind: stretch(replace(plain, cells=cells), 0, _ONSET + _LENGTH + _AFTER)
        for kind, cells in joined.items()
    }


def _firing(traffic: Traffic, seed: int = 0) -> np.ndarray:
    return refitted(traffic, TRAINED, SETUP, seed).verdicts["signal"] != QUIET


def _row(grows: bool, seeds: range) -> list[object]:
    alarms, firing, other, found, held = 0, [], [], {kind: [] for kind in EVENTS}, []
    onset = _ONSET - TRAINED
    for seed in seeds:
        plain, eventful = simulate(seed, grows)
        judged = refitted(plain, TRAINED, SETUP)
        alarms += len(raised(judged))
        firing.append(judged.verdicts["signal"] != QUIET)
        other.append(_firing(plain, 1))
        if firing[-1][onset - 1 : onset + _LENGTH].any():
            continue  # an alarm here would have fired without the event
        for kind, traffic in eventful.items():
            during, after = np.split(_firing(traffic)[onset:], [_LENGTH])
            found[kind].append(during.any())
            held += [np.append(after, False).argmin()] if during[-1] else []
    return [
        "growing" if grows else "steady",
        f"{alarms / (np.size(firing) * BUDGET):.2f}",
        f"{np.mean(firing):.1%}",
        f"{np.not_equal(firing, other).mean():.1%}",
        *(f"{np.mean(each):.0%}" for each in found.values()),
        f"{np.mean(held):.1f}",
    ]


def report() -> str:
    seeds = range(_FIRST_SEED, _FIRST_SEED + _NETWORKS)
    heading = ["Network", "Times the budget", "Bins in alarm", "Changed by the seed", *EVENTS]
    return (
        f"{_NETWORKS} networks of {NODES} people in four teams, trained on {TRAINED} weeks and "
        f"refitted over {WEEKS - TRAINED} more. A growing one triples its staff. The first three "
        "figures are without events; the third is the share of bins whose verdict another seed "
        f"changes. An event lasts {_LENGTH} weeks and must be found in those. The last column is "
        "the mean number of weeks that its alarm then stays on.\n\n"
    ) + table([*heading, "Held"], [_row(grows, seeds) for grows in (False, True)])
