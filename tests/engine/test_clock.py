import numpy as np
import pytest

from tests.support.timeline import Timeline, poisson

HOUR = 3600


@pytest.mark.parametrize(("gaps", "direction"), [("zero", "down"), ("missing", "silent")])
def test_an_outage_alarms_while_it_lasts(gaps, direction):
    stream = Timeline(gaps=gaps).play(poisson(100, 3000), live=True)
    stream.tick(3010 * 60)
    assert stream.spans == [(direction, 3000, None)]
    stream.tick(3030 * 60).play(poisson(100, 30, seed=1), at=3030, live=True)
    assert stream.spans == [(direction, 3000, 3030)]
    assert stream.history["expected"][-20:] == pytest.approx(100, rel=0.1)


def test_ticks_give_the_alarms_that_a_replay_gives():
    counts = poisson(100, 700)
    counts[400:440], counts[600:610] = np.nan, 300
    live = Timeline()
    for minute, count in enumerate(counts):
        if not np.isnan(count):
            live.send((minute * 60, count), received=minute * 60 + 2)
        live.tick(minute * 60 + 30)
    assert live.flush().replay.events == Timeline().play(counts).flush().replay.events
    assert [alarm.direction for alarm in live.alarms] == ["silent", "up"]


def test_a_backfill_is_never_closed_by_the_clock():
    stream = Timeline().send((0, 1), (60, 1), received=HOUR).tick(2 * HOUR)
    assert (stream.observed, stream.status.live) == ({}, False)


def test_an_hourly_total_that_always_comes_after_its_hour_is_not_late():
    stream = Timeline(interval="1h")
    for hour in range(10):
        arrival = (hour + 1) * HOUR + 300 + 40 * (hour % 3)
        stream.tick(arrival - 1).send((hour * HOUR, 7), received=arrival)
    assert (stream.status.late, stream.status.live) == (0, True)
    assert len(stream.tick(12 * HOUR).observed) == 10


def test_the_clock_learns_to_wait_for_a_sender_that_batches():
    stream, late = Timeline(), []
    for batch in range(6):
        arrival = (batch + 1) * 600
        rows = [(second, 1) for second in range(batch * 600, arrival, 60)]
        late.append(stream.tick(arrival - 1).send(*rows, received=arrival).status.late)
    assert late[1] == late[-1]


def test_an_unfinished_bin_is_not_judged():
    stream = Timeline().play(poisson(100, 1000), live=True)
    now = 1000 * 60 + 18
    stream.send(*((1000 * 60 + 0.6 * each, 1) for each in range(30)), received=now).tick(now + 5)
    assert stream.alarms == []
    assert 1000 not in stream.observed
