"""What real senders do: restart, catch up, reorder, and send history in pieces."""

from itertools import pairwise

import numpy as np
import pytest

from tests.support.networks import rows_entry
from tests.support.timeline import MONDAY, NAME, Timeline, readings_of
from tocsin.domain.input.cells import unpack_cells
from tocsin.domain.input.counter_starts import start_marker
from tocsin.domain.input.links import LAYER, Links
from tocsin.domain.log.changes import SavedStream
from tocsin.domain.log.entries import Rows, Tick
from tocsin.engine.engine import Engine
from tocsin_detectors.durations import SECOND
from tocsin_detectors.traffic import NONE


def send(line, samples, received=None, history=False):
    """(second, series, value). Each request is followed by a restart of the worker."""
    seconds, names, values = zip(*sorted(samples, key=lambda each: each[0]), strict=True)
    times, known, links = MONDAY + (np.array(seconds) * SECOND).astype(int), sorted({*names}), None
    if known != [""]:
        links = Links(known, np.full((len(names), 4), NONE, np.int32))
        links.keys[:, LAYER] = list(map(known.index, names))
    now = MONDAY + int((received or max(seconds)) * SECOND)
    sizes, readings = np.array([len(times)]), readings_of(times, values)
    line.replay.apply(Rows.of([NAME], sizes, readings, now, history, links, samples=True))
    saved = SavedStream(NAME, line.settings.text, line.replay.states[NAME], None, None, [])
    line.replay.engine = Engine([saved])
    return line


def counters():
    return Timeline(aggregate="counter", combine="sum")


def exports(name, born, dies, every, rate=200 / 60):
    """As OpenTelemetry's SDK makes them: from a start time, once more at the end, and no marker."""
    times = [*range(born + every, dies, every), dies]
    starts = [(t - 0.001, name, start_marker((t - born) * SECOND)) for t in times if t < born + 300]
    return starts + [(t, name, rate * (t - born)) for t in times]


@pytest.mark.parametrize("every", [15, 60])
@pytest.mark.parametrize("apart", [0, 25, 130])
def test_a_rolling_restart_changes_no_total(every, apart):
    swaps, samples = [1210 + apart * at for at in range(3)], []
    for at, swap in enumerate(swaps):
        samples += exports(f"old {at}", 7 * at, swap, every) + exports(
            f"new {at}", swap, 2400, every
        )
    observed = send(counters(), samples).flush().observed
    gaps = np.abs([observed[at] - 600 for at in range(5, 39)])
    # A last export may reach back into the bin before.
    assert (gaps.max() < 35, np.sum(gaps > 1) <= 3) == (True, True)


def test_a_gauge_of_a_replaced_instance_is_not_counted_twice():
    samples = [(t, "a" if t < 600 else "b", 50) for t in range(0, 1200, 15)]
    assert set(send(Timeline(aggregate="mean", combine="sum"), samples).observed.values()) == {50}


@pytest.mark.parametrize("name", ["", "job"])
def test_a_job_that_exports_once_is_counted_from_zero_each_time(name):
    line = Timeline(aggregate="counter", combine="sum" if name else "none")
    for second, count in ((62, 5000), (365, 5200), (610, 4800)):
        for _ in range(2):
            send(line, [(second - 0.001, name, start_marker(2 * SECOND)), (second, name, count)])
    assert line.flush().observed == {1: 5000, 6: 5200, 10: 4800}


def test_a_new_series_adds_what_it_has_counted_once():
    late = [(609.999, "500", start_marker(9 * SECOND)), (610, "500", 5000), (625, "500", 5010)]
    observed = send(counters(), exports("200", 0, 900, 15) + late).flush().observed
    assert [observed[at] for at in (9, 10, 11)] == pytest.approx([200, 5210, 200])


def shard(number, first, stop):
    return [(t, f"s{at}", t) for t in range(first, stop, 15) for at in range(number, 20, 4)]


@pytest.mark.parametrize("batch", [15, 120, 540])
def test_shards_that_catch_up_one_by_one_lose_nothing(batch):
    line, now = counters(), 840
    send(line, [each for number in range(4) for each in shard(number, 0, 300)])
    for number in range(4):
        for first in range(300, 840, batch):
            send(line, shard(number, first, min(first + batch, 840)), now := now + 0.5)
            line.replay.apply(Tick(MONDAY + int(now * SECOND))) if number else None
    assert line.status.late == 0
    assert line.flush().observed == pytest.approx(dict.fromkeys(range(14), 1200))


def test_a_series_that_never_returns_delays_the_others_by_a_minute():
    line = send(counters(), shard(0, 0, 300) + shard(1, 0, 300))
    send(line, shard(0, 300, 840), 840)
    assert max(line.observed) < 5
    assert not line.replay.engine.wants_tick(MONDAY + 899 * SECOND)
    line.replay.apply(Tick(MONDAY + 901 * SECOND))
    assert (max(line.observed), line.observed[11]) == (11, pytest.approx(300))


@pytest.mark.parametrize("name", ["", "pod"])
def test_deltas_count_once_in_any_order(name):
    line = Timeline(aggregate="sum", combine="sum" if name else "none")
    for number in (3, 0, 1, 0, 2, 3):
        send(line, [(10 * number, name, 100)], 50)
    assert line.flush().observed == {0: 400}


@pytest.mark.parametrize("aggregate", ["sum", "mean", "max", "counter"])
@pytest.mark.parametrize("names", [[""], ["a", "b"]])
@pytest.mark.parametrize("is_behind", [False, True])
def test_history_in_pieces_gives_the_same_bins(aggregate, names, is_behind):
    random, found = np.random.default_rng(0), []
    times = np.sort(random.choice(3000, 200, replace=False)).tolist()
    samples = [(t, random.choice(names), t + random.random()) for t in times]
    for cuts in ([], [1, 2, 3, 50, 51, 120, 199]):
        line = Timeline(aggregate=aggregate, combine="sum" if names[0] else "none")
        send(line, [(9000, names[0], 1)]) if is_behind else None
        for first, stop in pairwise([0, *cuts, None]):
            piece = samples[first:stop]
            links = Links(names, np.full((len(piece), 4), NONE, np.int32)) if names[0] else None
            if links:
                links.keys[:, LAYER] = [names.index(name) for _, name, _ in piece]
            readings = readings_of([MONDAY + t * SECOND for t, *_ in piece], [x[2] for x in piece])
            line.replay.apply(Rows.of([NAME], np.array([len(piece)]), readings, None, True, links))
        found.append(line.flush().observed)
    assert found[1] == pytest.approx(found[0])
    assert len(found[0]) > 40


def test_a_networks_bin_may_come_in_two_pieces():
    line = Timeline(detector="mzip_sbm")
    for second, history in ((9000, False), (10, True), (20, True), (10, True)):
        row = {"stream": NAME, "time": MONDAY // SECOND + second, "source": "a", "target": "b"}
        line.replay.apply(rows_entry([row], line.settings, history))
    [cells] = line.replay._cells[NAME].values()
    assert (unpack_cells(cells).records["value"].tolist(), line.observed[0]) == ([2], 2)
