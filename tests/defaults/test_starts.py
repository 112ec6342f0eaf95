"""How a stream begins raises nothing, and nor does jitter at a bin's edge."""

import numpy as np
import pytest

from tests.support.timeline import Timeline, poisson

START = 1_767_571_200


@pytest.mark.parametrize("offset", range(0, 60, 10))
def test_a_partial_first_bin(service, name, offset):
    counts = poisson(100 / 6, 3000, seed=offset).tolist()
    rows = [{"time": START + offset + 10 * at, "count": x} for at, x in enumerate(counts)]
    service.post([row | {"stream": name} for row in rows])
    assert (service.get(name)["state"], service.alarms(stream=name)) == ("watching", [])


@pytest.mark.parametrize("detector", ["mmpp", "gauge"])
@pytest.mark.parametrize("rate", [30, 100, 10_000])
@pytest.mark.parametrize("first", [[0], [0.2], [2], [5], [0.5, 0.5]])
def test_odd_first_bins(detector, rate, first):
    counts = poisson(rate, 400, seed=rate)
    counts[: len(first)] = np.round(counts[: len(first)] * first)
    assert Timeline(detector=detector).play(counts).alarms == []


def test_jitter_after_the_minute(service, name):
    random = np.random.default_rng(0)
    times = START + 60 * np.arange(2880) + random.normal(0.5, 0.2, 2880)
    assert (times % 60 > 30).sum() > 10
    pairs = zip(times.tolist(), poisson(100, 2880).tolist(), strict=True)
    service.post([{"stream": name, "time": time, "count": count} for time, count in pairs])
    assert service.alarms(stream=name) == []


@pytest.mark.parametrize("gaps", ["missing", "zero"])
@pytest.mark.parametrize(
    ("period", "mean", "spread"), [(60, 0, 1.5), (60, -0.5, 0.2), (15, 0, 0.3)]
)
def test_each_bin_gets_as_many_reports_however_they_are_batched(gaps, period, mean, spread):
    seconds = period * np.arange(1, 2000) + np.random.default_rng(0).normal(mean, spread, 1999)
    rows = [(second, 1) for second in seconds.tolist()]
    whole, pieces = Timeline(gaps=gaps).send(*rows), Timeline(gaps=gaps)
    for at in range(0, len(rows), 7):
        pieces.send(*rows[at : at + 7])
    assert whole.observed == pieces.observed
    assert [whole.observed.get(at) for at in range(12, 450)] == [60 // period] * 438


@pytest.mark.parametrize("rate", [0.5, 3, 40])
def test_events_at_random_times_stay_in_their_own_bins(rate):
    seconds = np.random.default_rng(0).exponential(60 / rate, 3000).cumsum()
    line = Timeline().send(*((second, 1) for second in seconds.tolist())).flush()
    assert line.observed == dict(zip(*np.unique(seconds // 60, return_counts=True), strict=True))


@pytest.mark.parametrize("gap", [0, 100])
@pytest.mark.parametrize("offset", [20, 50])
def test_a_partial_first_bin_after_history(gap, offset):
    line, counts = Timeline().play(poisson(1000, 4000), history=True), poisson(1000 / 6, 120)
    counts[-30:] = 0
    start = 60 * (4000 + gap) + offset
    line.send(*zip(range(start, start + 1200, 10), counts, strict=True)).flush()
    assert [(x, y > 4010 + gap) for x, y, _ in line.spans] == [("down", True)]
    assert 4000 + gap in line.observed
