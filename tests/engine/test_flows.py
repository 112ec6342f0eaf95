"""Flow records in the engine."""

import json

import numpy as np
import pytest

from tests.support.flows import START, everyday, flow, in_order, scan
from tocsin.domain.input.flows import FLOW, Flows
from tocsin.domain.log.entries import FlowRows
from tocsin.domain.settings.flow_settings import flow_settings
from tocsin.domain.settings.streams import SettingsChange
from tocsin.engine.flows.source import FlowSource
from tocsin.engine.offline.replay import Replay
from tocsin.formats.files.hints import Columns
from tocsin.formats.flows.reading import read_flows
from tocsin_detectors.grid import Grid

MEASURES = ["flows", "bytes", "surge", "fan_out", "fan_in", "ports"]


def replayed(*requests, history=0):
    """The first `history` requests are loaded as history."""
    replay, settings = Replay(), flow_settings("lan", MEASURES, lambda _: SettingsChange())
    for name, chosen in settings.items():
        replay.create(name, chosen)
    for at, rows in enumerate(requests):
        flows = read_flows(json.dumps(rows), Columns(), "UTC").flows
        packed = flows.records.tobytes()
        replay.apply(FlowRows(list(settings), flows.hosts, packed, None, at < history))
    for name in settings:
        replay.flush(name)
    return replay


def observed(replay, measure):
    return replay.history(f"flows::lan/{measure}")["observed"].tolist()


def summaries(replay):
    return {x.stream.rpartition("/")[2]: x.summary for x in replay.alarms}


def test_a_scan_is_named_however_the_records_are_batched():
    rows = in_order(everyday(260), scan(200))
    whole = replayed(rows)
    assert summaries(whole)["fan_out"].startswith(
        "10.1.2.3 reached 700 new hosts on port 22; usually 0"
    )
    assert summaries(whole)["flows"].startswith("Mostly from 10.1.2.3 on port 22: ")
    pieces = replayed(*(rows[at : at + 333] for at in range(0, len(rows), 333)))
    assert {x.id: x for x in pieces.alarms} == {x.id: x for x in whole.alarms}


def test_history_raises_nothing_and_trains_every_stream():
    rows = in_order(everyday(160), scan(120), scan(155, 1500))
    cut = next(at for at, row in enumerate(rows) if row["time"] >= START + 60 * 150)
    found = replayed(rows[:cut], rows[:cut], rows[cut:], history=2)
    assert {each.raised for each in found.alarms} == {"2026-01-05T02:36:00Z"}
    assert observed(found, "fan_in") == observed(replayed(rows), "fan_in")


def test_a_port_scan_names_both_hosts_and_a_busy_server_is_no_scanner():
    probes = [flow(60 * 200, "10.6.6.6", "10.0.0.1", port) for port in range(1, 301)]
    replies = [
        flow(60 * 230, "10.0.0.1", f"10.9.0.{at}", 40000 + at, source_port=443) for at in range(200)
    ]
    found = summaries(replayed(in_order(everyday(260), probes, replies)))
    assert found["ports"] == "10.6.6.6 tried 300 ports of 10.0.0.1; usually 1"
    assert found["fan_in"].startswith("205 hosts reached 10.0.0.1 on port 443; usually 7")
    assert "fan_out" not in found


def test_a_long_flow_is_spread_and_counted_once_even_if_it_comes_late():
    beats = [flow(60 * minute, "a", "b") for minute in range(80)]
    long = flow(30, "c", "d", duration=1800, bytes=300, sampling_rate=10)
    prompt = replayed([long, *beats])
    assert observed(prompt, "bytes")[:32] == [50, *[100] * 29, 50, 0]
    late = replayed(beats[:31], [long], beats[31:])
    assert (max(observed(late, "bytes")), sum(observed(late, "bytes"))) == (100, 3000)
    assert sum(observed(late, "flows")) == sum(observed(prompt, "flows")) == 81


@pytest.mark.parametrize("spoofed", ["source", "target"])
def test_a_flood_of_hosts_keeps_the_state_small_and_the_counts_right(spoofed):
    source, grid, size = FlowSource(), Grid.of("1m"), 50_000
    streams = ["flows::lan/flows", f"flows::lan/fan_{'in' if spoofed == 'source' else 'out'}"]
    records = np.zeros(size, FLOW)
    records["start"], records["flows"], records["opened"] = START * 10**6, 1, 1
    records[spoofed] = np.arange(size) + 1
    for batch in range(4):
        source.add(streams, Flows(["one", *(f"{batch}.{x}" for x in range(size))], records), grid)
        assert len(source.hosts) <= 10_001
    counted = [each.rows.readings["value"].tolist() for each in source.close(START, grid)]
    assert counted == [[4 * size]] * 2
