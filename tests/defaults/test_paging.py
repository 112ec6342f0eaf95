"""A problem that is going on now is told, whatever its sender's lag. A replay is not."""

import time

import numpy as np
import pytest

from tests.support.running import eventually
from tests.support.timeline import Timeline, poisson


def minutes_ago(count):
    return (int(time.time()) // 60 - count) * 60


def series(name, start, counts):
    return {"stream": name, "time": start, "series": list(counts)}


def each_second(service, name, counts, lag):
    """Returns the last reply."""
    for count in counts:
        time.sleep(1.1 - time.time() % 1)
        reply = service.post({"stream": name, "time": int(time.time()) - lag, "count": count})
    return reply


def keep_pace_in_seconds(service, name, lag):
    service.put(name, interval="1s", grace="1s")
    service.post(series(name, int(time.time()) - lag - 3000, poisson(100, 3000)), history="true")
    eventually(lambda: each_second(service, name, [100], lag) and service.get(name)["live"])


def test_a_rise_in_a_backlog_is_told_once_it_fires_on_fresh_data(service, name):
    start, withheld = minutes_ago(325), service.metric("alarms_withheld_total")
    service.post(series(name, start, poisson(100, 300)))
    service.post(series(name, start + 300 * 60, poisson(1000, 5)))
    [alarm] = service.alarms(stream=name)
    assert (alarm["withheld"], service.metric("alarms_withheld_total")) == (
        "old data",
        withheld + 1,
    )
    service.post(series(name, start + 305 * 60, poisson(1000, 21)))
    [message] = eventually(lambda: service.told_of_alarms(name))
    assert (message["type"], message["data"]["id"]) == ("alarm.firing", alarm["id"])
    [told] = eventually(lambda: service.told_of_incidents({"stream": name}))
    assert not any("withheld" in x for x in (told["data"], *service.alarms(stream=name)))


def test_a_replay_pages_nobody_and_says_so(service, name):
    counts = [*poisson(100, 300), *poisson(1000, 10), *poisson(100, 30)]
    for at in range(0, len(counts), 20):
        reply = service.post(series(name, minutes_ago(2000) + 60 * at, counts[at : at + 20]))
        assert (reply["withheld"], "replay" in reply["warning"]) == (20, True)
    [alarm] = service.alarms(stream=name)
    [incident] = service.incidents(alarm=alarm["id"])
    assert alarm["withheld"] == incident["withheld"] == "old data"
    # Each receiver's messages go in order, so none of the replay's can follow these.
    service.post(series(now := f"{name} now", minutes_ago(303), [*counts[:300], *[1000] * 4]))
    eventually(lambda: service.told_of_alarms(now) and service.told_of_incidents({"stream": now}))
    assert service.told_of_alarms(name) == service.told_of_incidents({"stream": name}) == []


def test_a_feed_that_is_always_behind_is_told_of_its_spike(service, name):
    keep_pace_in_seconds(service, name, lag=1200)
    reply = each_second(service, name, [1000] * 5, lag=1200)
    assert reply == {"accepted": 1}
    eventually(lambda: "up" in [x["data"]["direction"] for x in service.told_of_alarms(name)])


def test_a_sender_whose_clock_is_slow_is_missed(service, name):
    keep_pace_in_seconds(service, name, lag=300)
    eventually(
        lambda: [x for x in service.told_of_alarms(name) if x["data"]["direction"] == "silent"]
    )
    assert (
        eventually(lambda: service.alarms(stream=name, state="firing"))[0]["direction"] == "silent"
    )


def run(line, counts, first, lag, batch=1, requests=1):
    """Minute by minute on the line's own clock, with ticks."""
    for at in range(0, len(counts), batch):
        now = 60 * (first + at + batch - 1) + lag
        for second in range(now - 60 * batch + 30, now, 30):
            line.tick(second)
        rows = [(60 * (first + at + x), count) for x, count in enumerate(counts[at : at + batch])]
        for part in np.array_split(rows, requests):
            line.send(*map(tuple, part), received=now)
    return line


@pytest.mark.parametrize("lag", [1, 1200, 86_400])
@pytest.mark.parametrize(("batch", "requests"), [(1, 1), (5, 1), (30, 3)])
def test_any_steady_sender_is_live_and_its_alarms_are_news(lag, batch, requests):
    counts = poisson(100, 300)
    counts[241:243] = 1000
    line = run(Timeline(), counts, 0, lag, batch, requests)
    assert [(x.direction, x.withheld) for x in line.replay.events] == [("up", None)] * 2
    assert (line.status.late, len(line.observed) >= 298) == (0, True)
    line.tick(60 * (300 + batch + 10) + lag)
    assert (line.alarms[-1].direction, line.alarms[-1].withheld) == ("silent", None)


def test_a_backlog_does_not_make_the_clock_wait_for_as_long_again():
    line = run(Timeline(), poisson(100, 200), 0, lag=1)
    line.send(*((60 * x, 100) for x in range(200, 4000)), received=60 * 3999 + 1)
    run(line, poisson(100, 3), 4000, lag=1).tick(60 * 4010)
    assert line.alarms[-1].direction == "silent"


@pytest.mark.parametrize("gaps", ["missing", "zero"])
def test_the_time_between_a_replay_and_live_rows_is_no_news(gaps):
    line = Timeline(gaps=gaps).send(
        *zip(range(0, 18_000, 60), poisson(100, 300), strict=True), received=40_000
    )
    run(line, poisson(100, 30), 700, lag=1)
    assert {each.withheld for each in line.replay.events} == {"old data"}


def test_three_requests_show_that_a_sender_keeps_pace():
    line = Timeline()
    for minute, delay in enumerate((1200.9, 1200.5, 1200.1)):
        line.send((60 * minute, 100), received=60 * minute + delay)
        assert line.status.live == (minute == 2)
