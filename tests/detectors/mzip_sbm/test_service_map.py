"""What an engineer would see at a glance in a service map, through the engine."""

import numpy as np
import pytest

from tests.support.networks import rows_entry
from tests.support.timeline import MONDAY, NAME, Timeline
from tocsin_detectors.durations import SECOND

HOUR, DAY = 4, 96
EVENT, SIZE = 9 * DAY + 10 * HOUR, 13 * DAY
EDGES = [(parent // 2, parent + 1) for parent in range(16)] + [
    (3, 16),
    (5, 9),
    (6, 15),
    (8, 2),
    (9, 4),
]
QUIETEST = 20  # the edge with the fewest calls


def calls(seed):
    """By bin and edge."""
    random = np.random.default_rng(seed)
    day = 1 - 0.5 * np.cos(2 * np.pi * (np.arange(SIZE) / DAY - 1 / 12))
    means = day[:, None] * np.geomspace(900, 36, len(EDGES))
    return dict(
        zip(EDGES, random.poisson(means * random.lognormal(0, 0.05, means.shape)).T, strict=True)
    )


def alarms_on(edges, **given):
    line = Timeline(detector="mzip_sbm", interval="15m", **given)
    rows = [
        {"stream": NAME, "time": MONDAY // SECOND + 900 * at, "source": f"s{a}", "target": f"s{b}"}
        | {"count": int(counts[at])}
        for at in range(SIZE)
        for (a, b), counts in edges.items()
        if counts[at]
    ]
    line.replay.apply(rows_entry(rows, line.settings))
    found = [(x, *map(line.bin_of, (x.start, x.raised)), x.end) for x in line.flush().alarms]
    return [
        (x, start, raised, end and line.bin_of(end))
        for x, start, raised, end in found
        if raised > 8 * DAY
    ]


def during(start, stop, count):
    return count * (np.arange(SIZE) >= start) * (np.arange(SIZE) < stop)


@pytest.mark.parametrize(("count", "hours"), [(30, 4), (3, 100), (3000, 100)])
def test_a_new_edge_is_one_alarm_that_names_it(count, hours):
    edges = calls(count) | {(12, 3): during(EVENT, EVENT + hours * HOUR, count)}
    [(alarm, start, raised, end)] = alarms_on(edges)
    assert (alarm.direction, start, "s12 -> s3" in alarm.summary) == ("up", EVENT, True)
    assert raised <= EVENT + HOUR
    assert end == pytest.approx(EVENT + min(hours * HOUR, DAY), abs=1)


@pytest.mark.parametrize(
    ("hour", "hours", "left"), [(0, 4, 0), (16, 4, 0), (0, 100, 0), (3, 4, 0.05)]
)
def test_a_lost_edge_is_one_alarm_that_names_it(hour, hours, left):
    edges, first = calls(hour), EVENT + hour * HOUR
    lost = edges[EDGES[QUIETEST]][first : first + hours * HOUR]
    lost[:] = lost * left
    [(alarm, start, raised, end)] = alarms_on(edges)
    assert (alarm.direction, start, "lost s9 -> s4" in alarm.summary) == ("down", first, True)
    assert raised <= first + HOUR
    assert end == pytest.approx(first + min(hours * HOUR, DAY), abs=1)


def test_services_that_lose_all_their_edges_are_named_despite_an_earlier_outage():
    edges = calls(1)
    for edge in (each for each in EDGES if {5, 6} & set(each)):
        edges[edge][EVENT : EVENT + 4 * HOUR] = edges[edge][4 * DAY : 4 * DAY + 2 * HOUR] = 0
    [(alarm, _, raised, end)] = alarms_on(edges)
    assert set(alarm.details["nodes"][:2]) == {"s5", "s6"}
    assert all(f" {each}," in alarm.summary for each in ("s5", "s6"))
    assert (raised <= EVENT + HOUR, end) == (True, EVENT + 4 * HOUR)


def test_a_rerouted_call_names_both_edges():
    edges = calls(2) | {(9, 7): during(EVENT, SIZE, 36)}
    edges[9, 4][EVENT:] = 0
    [(alarm, *_)] = alarms_on(edges)
    assert "lost s9 -> s4" in alarm.summary
    assert "new edge s9 -> s7" in alarm.summary


def test_an_edge_that_rests_at_night_is_missed_only_by_day():
    hour = np.arange(SIZE) % DAY // HOUR
    edges = calls(3) | {(1, 14): 40 * ((hour >= 8) & (hour < 18))}
    edges[1, 14][EVENT : EVENT + 3 * HOUR] = 0
    [(alarm, start, *_)] = alarms_on(edges)
    assert (start, alarm.summary) == (EVENT, "lost s1 -> s14 (usually 40)")


def with_strays(seed):
    """Clients keep coming, and each calls for a while."""
    random, edges = np.random.default_rng(seed), calls(seed)
    for client, start in enumerate(random.integers(SIZE, size=150).tolist()):
        edges[100 + client, int(random.integers(4))] = during(
            start, start + random.geometric(0.1), 5
        )
    return edges


def test_edges_that_come_and_go_all_the_time_are_no_news():
    assert alarms_on(with_strays(4)) == []


@pytest.mark.parametrize("every", [1, 4])
def test_a_node_that_slowly_reaches_new_targets_is_named(every):
    edges = with_strays(5)
    for target, at in enumerate(range(EVENT, EVENT + 20 * every, every)):
        edges[11, 1000 + target] = during(at, at + 1, 1)
    [(alarm, start, raised, _)] = alarms_on(edges)
    assert alarm.summary.startswith("s11 reached 20 new targets in")
    assert (start, raised <= EVENT + 12 * every) == (EVENT, True)


def test_min_change_and_direction_hold_these_back():
    edges = calls(6) | {(12, 3): during(EVENT, SIZE, 3)}
    edges[9, 4][EVENT:] = 0
    assert alarms_on(edges, min_change=5, direction="up") == []
