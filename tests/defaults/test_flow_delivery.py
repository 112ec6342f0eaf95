"""Flow records count however collectors deliver them."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.engine.test_flows import MEASURES, replayed
from tests.support.flows import START, everyday, flow, in_order, scan
from tocsin.domain.log.entries import FlowRows, Tick
from tocsin.domain.settings.flow_settings import flow_settings
from tocsin.domain.settings.streams import SettingsChange
from tocsin.engine.flows.seen import Seen
from tocsin.engine.offline.replay import Replay
from tocsin.formats.files.hints import Columns
from tocsin.formats.flows.reading import read_flows


def post(service, source, body, **query):
    content = body if isinstance(body, str) else json.dumps(body)
    query |= {"stream": source, "wait": "true"}
    return service.http.post("/v1/flows", content=content, params=query).raise_for_status().json()


def bins(service, source, measure="flows"):
    service.flush(f"flows::{source}/flows")
    service.flush(name := f"flows::{source}/{measure}")
    return service.get(name, "/series", limit=10_000)["bins"]


def observed(service, source, measure="flows"):
    return [each["observed"] for each in bins(service, source, measure)]


def aws(interface, minutes, flows=1, seconds=10):
    return "".join(
        f"2 111122223333 eni-{interface} 10.0.{interface}.{host} 10.0.9.9 40000 443 6 5 500 "
        f"{START + 60 * minute} {START + 60 * minute + seconds} ACCEPT OK\n"
        for minute in minutes
        for host in range(flows)
    )


@pytest.mark.parametrize("duration", [10_800, 5])
def test_a_first_batch_with_one_early_record_is_still_warming_up(service, duration):
    early = flow(-10_800, "10.7.7.7", "10.0.0.1", duration=duration, bytes=5000)
    post(service, source := f"early {duration}", in_order([early], everyday(10)))
    assert (len(found := observed(service, source)), sum(found)) == (10, 401)
    assert service.get(f"flows::{source}/flows")["state"] == "warming_up"
    assert service.incidents(label=f"flow_source={source}") == []


@pytest.mark.parametrize("minutes", [5, 300])
def test_histories_of_the_same_minutes_add_up_and_a_repeat_does_not(service, minutes):
    source, files = f"vpc {minutes}", [aws(x, range(minutes)) for x in (1, 2)]
    for file in (files[0], files[0]):
        reply = post(service, source, file, history="true")
    assert (reply["late"], "have been sent before" in reply["warning"]) == (minutes, True)
    assert post(service, source, files[1], history="true") == {"accepted": minutes}
    post(service, source, "".join(files), history="true")
    assert observed(service, source) == [2] * minutes
    assert observed(service, source, "bytes") == [1000] * minutes


def test_live_records_after_histories_of_each_interface_raise_nothing(service):
    for interface in range(3):
        post(service, "parts", aws(interface, range(300), flows=30), history="true")
    post(service, "parts", "".join(aws(x, range(300, 330), flows=30) for x in range(3)))
    assert observed(service, "parts") == [90] * 330
    assert service.alarms(label="flow_source=parts") == []


@pytest.mark.parametrize("seconds", [10, 60])
@pytest.mark.parametrize("manner", ["three files", "newer first"])
def test_every_record_of_live_files_counts_in_its_own_bin(service, manner, seconds):
    source = f"{manner} {seconds}"
    for first in range(0, 40, 10):
        older, newer = range(first, first + 5), range(first + 5, first + 10)
        files = [aws(x, window, seconds=seconds) for window in (older, newer) for x in range(3)]
        for file in files if manner == "three files" else ("".join(files[3:]), "".join(files[:3])):
            assert "late" not in post(service, source, file)
    assert observed(service, source) == [3] * 40
    assert observed(service, source, "bytes") == [1500] * 40


def test_suricatas_udp_and_idle_tcp_count_and_a_flood_of_them_alarms(service):
    def event(minute, host, protocol):
        time = datetime.fromtimestamp(START + 60 * minute + 1, UTC).isoformat()
        ends = {"src_ip": f"10.0.1.{host}", "dest_ip": "10.0.0.53", "dest_port": 53}
        times = {"start": time, "end": time, "bytes_toserver": host + 1}
        return json.dumps({"event_type": "flow", "proto": protocol, "flow": times, **ends})

    for now in range(0, 150, 2):
        lines = [
            event(minute - delay, host % 250, protocol)
            for minute in (now, now + 1)
            for delay, protocol, hosts in (
                (0, "TCP", range(5)),
                (5, "UDP", range(10, 2000 if minute == 130 else 15)),
                (10, "TCP", range(20, 25)),
            )
            for host in hosts
            if minute >= delay
        ]
        assert "late" not in post(service, "suricata", "\n".join(lines))
    assert observed(service, "suricata")[:140] == [15] * 125 + [2000] + [15] * 14
    assert [x["direction"] for x in service.alarms(stream="flows::suricata/flows")] == ["up"]


def test_a_full_sketch_still_tells_a_repeat_from_another_file():
    random, seen, starts = np.random.default_rng(0), Seen(), np.arange(100_000)
    first, second = random.integers(2**64, size=(2, 100_000), dtype=np.uint64)
    for part in np.split(first, 20):
        seen.add(part)
    assert len(seen.sketch) < first.nbytes / 6
    assert seen.repeats(first[777:90_000], starts[777:90_000]).all()
    assert not seen.repeats(second, starts).any()


@pytest.mark.parametrize("lag", [30, 1500])
def test_an_attack_in_files_that_always_come_late_is_news(lag):
    replay, settings = Replay(), flow_settings("lan", MEASURES, lambda _: SettingsChange())
    for name, chosen in settings.items():
        replay.create(name, chosen)
    rows = in_order(everyday(260), scan(200))
    for end in range(START + 300, START + 260 * 60, 300):
        window = [each for each in rows if end - 300 <= each["time"] < end]
        for part in range(3):
            flows = read_flows(json.dumps(window[part::3]), Columns(), "UTC").flows
            received = (end + lag + 100 * part) * 10**6
            replay.apply(Tick(received - 1))
            replay.apply(FlowRows(list(settings), flows.hosts, flows.records.tobytes(), received))
    assert {(x.stream, x.withheld) for x in replay.events} >= {("flows::lan/fan_out", None)}
    assert {(x.start[11:16], x.withheld) for x in replay.events} == {("03:20", None)}
    assert replay.history("flows::lan/flows")["observed"].max() > 700


@pytest.mark.parametrize(
    ("before", "history"), [(everyday(150), 1), (everyday(1)[:1], 0)], ids=["history", "a stray"]
)
def test_the_time_before_a_source_goes_live_is_not_learned_as_zeros(before, history):
    live = [row | {"time": row["time"] + 60 * 600} for row in everyday(150, seed=1)]
    replay = replayed(before, live[:100], live[100:], history=history)
    assert replay.alarms == []
    for measure in ("flows", "bytes", "fan_in"):
        assert 0 not in replay.history(f"flows::lan/{measure}")["observed"]
