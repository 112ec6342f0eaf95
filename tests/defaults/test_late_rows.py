"""What is accepted is used."""

import time

import numpy as np
import pytest

from tests.defaults.test_paging import each_second, minutes_ago, run
from tests.support.metric_senders import remote_write
from tests.support.running import eventually
from tests.support.timeline import NAME, Timeline, poisson, readings_of
from tocsin.domain.input.links import LAYER, Links
from tocsin.domain.log.entries import Configure, Rows
from tocsin.engine.engine import Engine
from tocsin.engine.state.holes import HOLES, are_empty, mark_all_filled


def observed(service, name):
    return [x["observed"] for x in service.get(name, "/series", limit=1000)["bins"]]


@pytest.mark.parametrize("gaps", ["missing", "zero"])
def test_a_live_senders_buffer_fills_the_bins_that_the_clock_closed(service, name, gaps):
    service.put(name, interval="1s", grace="1s", gaps=gaps)
    service.post({"stream": name, "time": (start := int(time.time())) - 200, "series": [9] * 200})
    each_second(service, name, [9], lag=0)
    paused = int(time.time()) + 1
    eventually(lambda: len(observed(service, name)) > paused - start + 204)
    for second in range(paused, paused + 4):
        assert service.post({"stream": name, "time": second, "count": 7}) == {"accepted": 1}
    assert (observed(service, name).count(7), service.get(name)["late"]) == (4, 0)
    [model, *_] = service.http.post(f"/v1/streams/{name}/refit").json()["models"]
    assert model["bins"] >= 205


def test_a_row_with_no_time_costs_a_lagging_stream_nothing(service, name):
    start = minutes_ago(500)
    service.post({"stream": name, "time": start, "series": poisson(100, 200).tolist()})
    service.post({"stream": name, "count": 100})
    for at, count in enumerate([*poisson(100, 40), *[1000] * 10]):
        assert "late" not in service.post(
            {"stream": name, "time": start + 60 * (200 + at), "count": count}
        )
    assert (service.get(name)["observations"], service.get(name)["late"]) == (251, 0)
    assert [x["direction"] for x in service.alarms(stream=name)] == ["up"]


def test_a_stray_row_is_taken_once_the_stream_gets_there_or_has_jumped():
    line = run(Timeline(), [5] * 10, 0, lag=1200).send((1800, 70), received=1800)
    assert run(line, [5] * 25, 10, lag=1200).observed[30] == 75
    line.send((3300, 8), received=3300).send((3360, 9), received=3360).flush()
    assert (line.observed[55], line.observed[56], line.status.late) == (8, 9, 0)


@pytest.mark.parametrize("order", ["oldest first", "newest first", "shuffled", "current first"])
@pytest.mark.parametrize("aggregate", ["sum", "mean", "max", "last", "counter"])
def test_a_buffer_in_any_order_gives_the_bins_that_prompt_rows_give(order, aggregate):
    values = poisson(20, 120).cumsum()
    rows = [(10 * at, value) for at, value in enumerate(values)]
    prompt = Timeline(aggregate=aggregate).send(*rows).flush()
    line = Timeline(aggregate=aggregate)
    for row in rows[:30]:
        line.send(row, received=row[0])
    line.tick(1260)
    buffer, random = rows[30:114], np.random.default_rng(0)
    if order == "current first":
        line.send((1270, values[-1] + 200), received=1270)
    places = {"newest first": range(83, -1, -1), "shuffled": random.permutation(84)}
    for at in places.get(order, range(84)):
        line.send(buffer[at], received=1271)
    assert line.status.late == 0
    # By then, a counter has forgotten the reading that its first late one rose from.
    for at in range(5 + (aggregate == "counter" and order != "oldest first"), 19):
        assert line.observed[at] == pytest.approx(prompt.observed[at])


def test_a_sum_of_counters_catches_up_after_the_clock_closed_its_bins():
    def samples(minutes, received):
        times = np.repeat([line._time(60 * x + 5) for x in minutes], 2)
        keys = np.full((len(times), 4), -1, np.int32)
        keys[:, LAYER] = np.arange(len(times)) % 2
        values = np.repeat(minutes, 2) * np.tile([10.0, 30.0], len(minutes))
        terms = line._time(received), False, Links(["a", "b"], keys), True
        line.replay.apply(
            Rows.of([NAME], np.array([len(times)]), readings_of(times, values), *terms)
        )

    line = Timeline(detector="gauge", combine="sum", aggregate="counter")
    for minute in range(10):
        samples([minute], 60 * minute + 6)
    line.tick(60 * 35)
    for minutes in (range(10, 20), range(10, 20), range(20, 36)):
        samples(list(minutes), 60 * 35 + 6)
    assert line.flush().observed == dict.fromkeys(range(1, 36), pytest.approx(40))


def test_a_fit_under_way_is_made_again_if_late_rows_change_its_bins():
    counts = poisson(100, 205)
    line, engine = Timeline(), Engine()
    engine.apply(1, Configure(NAME, line.settings.text))
    line.replay.engine = engine
    line.replay._slots[NAME], line.replay._names[0] = 0, NAME
    line.play(counts[:150]).play(counts[151:199], at=151)
    for sequence, minutes in enumerate((range(199, 205), [150])):
        readings = readings_of([line._time(60 * x) for x in minutes], counts[list(minutes)])
        engine.apply(100 + sequence, Rows.of([NAME], np.array([len(readings)]), readings))
        [job] = engine.take_changes().refits
        assert (job.ticket, job.cut - job.first) == (2 + sequence, 200)


def test_holes_never_take_a_bin_with_data_for_empty():
    random, holes, filled = np.random.default_rng(0), np.zeros(1, HOLES), set()
    for index in (random.integers(-400, 700, 300) + 5 * np.arange(300)).tolist():
        mark_all_filled(holes, 0, np.array([index]))
        filled.add(index)
        bins = np.arange(-500, 2500)
        is_empty, has_data = are_empty(holes[0], bins), np.isin(bins, list(filled))
        assert not (is_empty & has_data).any()
        assert (is_empty | has_data)[bins > max(filled) - 256].all()


def counters(service, rates):
    start = minutes_ago(30)
    series = [
        ({"__name__": name}, [(start + 60 * at, rate * at) for at in range(10)])
        for name, rate in rates.items()
    ]
    assert remote_write(service, *series).is_success


def test_a_sum_of_a_count_is_a_mean(service):
    counters(service, {"took_sum": 250, "took_count": 100})
    name = "took_sum / took_count"
    eventually(lambda: service.get(name)["observations"] >= 20)
    assert service.flush(name)["settings"]["detector"] == "gauge"
    assert observed(service, name) == [2.5] * 9


def test_any_other_count_above_its_total_is_an_error_and_no_share(service):
    counters(service, {"items_total": 250, "orders_total": 100})
    name = "items_total / orders_total"
    assert "combine: ratio" in eventually(lambda: service.flush(name)["error"])
    assert 1 not in observed(service, name)


def test_samples_fill_empty_bins_in_any_order_and_count_once():
    line = Timeline(detector="gauge")
    for minute in (0, 9, 8, 3, 8, 3, 0):
        readings = readings_of([line._time(60 * minute)], [minute])
        line.replay.apply(Rows.of([NAME], np.array([1]), readings, samples=True))
    assert (line.flush().observed, line.status.observations) == ({0: 0, 3: 3, 8: 8, 9: 9}, 4)


@pytest.mark.parametrize(
    ("fields", "value"),
    [
        ([{"count": 1, "of": 10}, {"count": 4, "of": 10}], 0.25),
        ([{"values": {"a": 1}}, {"values": {"b": 2}}], 2),
        ([{"source": "a", "target": x, "count": 3} for x in "bc"], 6),
    ],
    ids=["ratio", "vector", "network"],
)
def test_any_kind_of_stream_takes_a_late_bin_in_parts(service, name, fields, value):
    start = minutes_ago(10)
    service.post([{"stream": name, "time": start + 60 * x, **y} for x in (0, 9) for y in fields])
    for each in fields:
        assert service.post({"stream": name, "time": start + 240, **each}) == {"accepted": 1}
    service.flush(name)
    assert [each for each in observed(service, name) if each is not None] == [value] * 3


@pytest.mark.parametrize("aggregate", ["sum", "mean", "max", "last", "counter"])
def test_a_pause_within_a_bin_loses_none_of_it(aggregate):
    rows = [(10 * at, value) for at, value in enumerate(poisson(20, 120).cumsum())]
    prompt, line = Timeline(aggregate=aggregate).send(*rows).flush(), Timeline(aggregate=aggregate)
    for row in rows[:32]:
        line.send(row, received=row[0])
    line.tick(1000).send(rows[32], received=1000).send(*rows[33:], received=1190).flush()
    assert (line.observed, line.status.late) == (pytest.approx(prompt.observed), 0)
