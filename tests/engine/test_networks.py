import pytest

from tests.support.networks import NODES, START, SURGING, network_rows, rows_entry
from tests.support.timeline import NETWORK_DETECTORS, settings_of
from tocsin.domain.errors import InputError
from tocsin.domain.log.entries import Configure, Flush
from tocsin.domain.times import format_time
from tocsin.engine.offline.replay import Replay
from tocsin.engine.state.status import status_of


def replayed(settings, *requests):
    replay = Replay()
    replay.create("net", settings)
    for rows, history in requests:
        replay.apply(rows_entry(rows, settings, history))
    replay.apply(Flush("net"))
    return replay


@pytest.mark.parametrize("detector", NETWORK_DETECTORS)
@pytest.mark.parametrize("history_comes_late", [False, True])
def test_history_trains_a_network_and_a_surge_names_its_edge(detector, history_comes_late):
    past, opening = (
        (network_rows(detector, 150), True),
        (network_rows(detector, 4, 1, first=150), False),
    )
    live = (network_rows(detector, 30, 2, first=154, surge=range(160, 163)), False)
    first = [opening, past, past] if history_comes_late else [past, past, opening]
    [alarm] = replayed(settings_of(detector=detector, interval="1h"), *first, live).alarms
    assert (alarm.start, alarm.end) == tuple(
        format_time((START + x * 3600) * 10**6) for x in (160, 163)
    )
    assert all(node in alarm.summary for node in SURGING)


@pytest.mark.parametrize("detector", NETWORK_DETECTORS)
def test_a_lasting_change_is_one_alarm(detector):
    rows = network_rows(detector, 420, surge=range(200, 420))
    replay = replayed(settings_of(detector=detector, interval="1h"), (rows, False))
    later = [
        each for each in replay.alarms if each.raised > format_time((START + 200 * 3600) * 10**6)
    ]
    assert [alarm.details["ended"] for alarm in later] == ["new normal"]


@pytest.mark.parametrize(
    ("detector", "loops", "total"), [("mzip_sbm", 1, 2), ("network_rate", 0, 9)]
)
def test_self_loops_are_counted_and_left_out_where_the_model_has_none(detector, loops, total):
    settings = settings_of(detector=detector)
    edges = [("a", "b", 2), ("a", "a", 7)]
    rows = [
        {"stream": "net", "time": START, "source": a, "target": b, "count": x} for a, b, x in edges
    ]
    replay = replayed(settings, (rows, False))
    assert status_of("net", settings, replay.states["net"]).self_loops == loops
    assert replay.history("net")["observed"].tolist() == [total]


def test_a_network_only_sums():
    with pytest.raises(InputError, match="aggregate must be sum"):
        settings_of(detector="mzip_sbm", aggregate="max")


def test_a_new_baseline_takes_effect():
    rows = network_rows("network_rate", 80)
    replay = replayed(settings_of(detector="network_rate", interval="1h"), (rows[:1200], False))
    baseline = {source: dict.fromkeys(NODES, 10) for source in NODES}
    changed = settings_of(detector="network_rate", interval="1h", options={"baseline": baseline})
    replay.apply(Configure("net", changed.text))
    replay.apply(rows_entry(rows[1200:], changed))
    assert replay.history("net")["expected"][60] == pytest.approx(2000)
    assert replay.alarms[-1].direction == "down"
