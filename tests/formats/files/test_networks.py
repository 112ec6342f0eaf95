import json

import numpy as np
import pytest

from tests.support.file_reading import keyed, problems_of, read, series_of, times_of
from tocsin.domain.errors import InputError

START = 1_767_571_200


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


@pytest.mark.parametrize(
    "ends", ["source,target", "Sender,Receiver", "src_ip,dst_ip", "origin,destination", "From,To"]
)
def test_plain_headings_make_a_network(ends):
    reading = read(f"time,{ends},layer,port\n2026-01-02,007,7,cc,80\n2026-01-01,NA,007,,443")
    assert keyed(reading.observations) == [
        ("NA", "007", None, None, 1),
        ("007", "7", None, "cc", 1),
    ]
    assert (reading.events, reading.observations.shapes) == (True, ["edge"])
    source, target = ends.split(",")
    assert f'network: source "{source}", target "{target}", layer "layer"' in reading.notes
    assert 'ignored: "port" (see --value, --layer and --by)' in reading.notes


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("source,other", "web,x"),
        ("via,layer", "sms,x"),
        ("from,to", "10:00,11:00"),
        ("source,target", "web,99.5"),
        ("src_bytes,dst_bytes", "1,2"),
    ],
)
def test_ordinary_metrics_stay_so(header, cells):
    reading = read(f"time,{header},value\n2026-01-01 10:00,{cells},3\n2026-01-02 10:00,{cells},4")
    assert (reading.observations.links, series_of(reading)) == (None, {"file": [3, 4]})


def test_a_lone_source_or_by_names_streams():
    rows = [(START + day * 86400, name, "x", day) for day in range(3) for name in "ab"]
    expected = {"a": [0, 1, 2], "b": [0, 1, 2]}
    assert series_of(read(table("time,source,other,count", rows))) == expected
    reading = read(table("time,source,target,count", rows), by="source")
    assert (reading.observations.links, series_of(reading)) == (None, expected)


def test_node_numbers_are_not_times():
    reading = read(f"source,target,stamp\n1555000111,1555000222,{START}")
    assert times_of(reading) == ["2026-01-05T00:00:00Z"]


def test_keys_follow_their_numbers_into_several_streams():
    text = "time,site,a,b,x,y\n2026-01-02,s,p,q,1,2\n2026-01-03,s,q,r,3,-4\n2026-01-01,t,r,p,5,6"
    reading = read(text, source="a", target="4", by="site", value=("x", "y"))
    assert problems_of(reading) == {3: "an edge cannot be negative, but is -4"}
    assert series_of(reading) == {"s/x": [1], "s/y": [2], "t/x": [5], "t/y": [6]}
    pairs = [row[:2] for row in keyed(reading.observations)]
    assert pairs == [("r", "p"), ("r", "p"), ("p", "q"), ("p", "q")]


def test_empty_cells():
    rows = [(START, *row.split(",")) for row in ("a,b,,", "b,a,,NA", "a,,,5", ",,c,", "a,,c,1")]
    reading = read(table("time,source,target,via,count", rows))
    assert [row[-1] for row in keyed(reading.observations)] == [1, None, 5, None]
    assert (reading.observations.shapes, reading.events) == (["total"], False)
    assert list(problems_of(reading)) == [6]
    problems = problems_of(read(f"time,src,dst\n{START},a,b\n{START},a,\n{START},,"))
    assert "total needs a count" in problems[3]
    assert problems[4] == "source and target are missing"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"via": "a"}, "line 2: .*name the numbers with --value"),
        ({"layer": "a"}, "--layer needs edges"),
        ({"source": "a", "target": "a"}, '--target: "a" is given to another flag'),
        ({"source": "c"}, '--source: there is no column "c"'),
    ],
)
def test_flags_that_do_not_fit(flags, message):
    with pytest.raises(InputError, match=message):
        read("time,a,b\n2026-01-01,x,3", **flags)


@pytest.mark.parametrize("extra", [{}, {"stream": "mail"}, {"subject": "hello"}])
def test_json_edges_are_events(extra):
    rows = [{"time": START - n, "source": n, "target": "b"} | extra for n in (1, 2)]
    reading = read(json.dumps(rows))
    assert keyed(reading.observations) == [("2", "b", None, None, 1), ("1", "b", None, None, 1)]
    assert reading.events


def test_only_the_same_key_repeats_a_time():
    rows = [(START + hour * 3600, node, "z", 2) for hour in range(4) for node in "abc"]
    reading = read(table("time,src,dst,count", rows))
    assert reading.interval == "1h"
    assert not any("repeat" in note for note in reading.notes)
    notes = read(table("time,src,dst,count", [*rows, rows[1]])).notes
    assert notes[-1].startswith("row 14 repeats an earlier time of the same edge or node")


def test_nodes_polled_in_turn_keep_their_own_beat():
    rows = [(START + step * 60, f"n{step % 5}", 9) for step in range(50)]
    assert read(table("time,node,count", rows), via="node").interval == "5m"


@pytest.mark.parametrize(("nodes", "interval"), [(4, "10m"), (50, "2h")])
@pytest.mark.parametrize("last", ["count", "port"])
def test_a_larger_graph_gets_wider_bins(nodes, interval, last):
    rng = np.random.default_rng(0)
    times = START + rng.integers(12_000 * 60, size=12_000)
    rows = np.column_stack((times, rng.integers(nodes, size=(12_000, 3))))
    assert read(table(f"time,src,dst,{last}", rows)).interval == interval


def test_the_repeated_hour_is_told_apart_for_each_node():
    rows = [(f"2026-10-25 0{hour}:00", node, 1) for node in "ab" for hour in (1, 2, 2, 3)]
    reading = read(table("time,node,count", rows), "Europe/Berlin", via="node")
    assert [row[2] for row in keyed(reading.observations)] == ["a", "b"] * 4


@pytest.mark.parametrize("other", ["JOSÉ", "Jose\u0301", "José.", "\uff2aosé"])
def test_names_that_look_alike_stay_apart_with_a_note(other):
    reading = read(f"stream,time,src,dst\nJosé,{START},José,bo\n{other},{START},bo,{other}")
    assert reading.observations.links.names == ["José", "bo", other]
    for what in ("streams", "nodes or layers"):
        assert f'"José" and "{other}" look alike but are separate {what}' in "".join(reading.notes)
