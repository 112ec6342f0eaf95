import json

import pytest

from tests.support.file_reading import features_of, problems_of, read, times_of
from tocsin.domain.errors import InputError
from tocsin.formats.files.reading import Needs

VECTOR = Needs(vector=True)
DAYS = ["2026-01-05", "2026-01-06", "2026-01-07"]
EXPECTED = [("in", 10), ("out", -1), ("in", 11), ("out", None), ("in", 12), ("out", 2.5)]
ROWS = [
    (day, 10 + at, out) for at, (day, out) in enumerate(zip(DAYS, [-1, None, 2.5], strict=True))
]


def csv(header, *patterns):
    lines = [pattern.format(*row) for row in ROWS for pattern in patterns]
    return "\n".join([header, *lines]).replace("None", "")


def ndjson(make):
    return "\n".join(json.dumps(make(*row)) for row in ROWS)


NESTED = ndjson(lambda day, a, b: {"time": day, "values": {"in": a, "out": b}})


@pytest.mark.parametrize(
    ("text", "needs", "flags"),
    [
        (csv("time,in,out", "{},{},{}"), VECTOR, {}),
        (csv("site_id,time,in,note,out", "7,{},{},ok,{}"), VECTOR, {}),
        (csv("time,in,count,out", "{},{},5,{}"), VECTOR, {"value": ("in", "OUT")}),
        (csv("time,values.in,other,values.out", "{},{},5,{}"), None, {}),
        (csv("time,metric,reading", "{0},in,{1}", "{0},out,{2}"), VECTOR, {}),
        (csv("time,feature,value,quality", "{0},in,{1},1", "{0},out,{2},1"), VECTOR, {}),
        (csv("time,stream,value", "{0},in,{1}", "{0},out,{2}"), None, {"feature": "stream"}),
        (NESTED, None, {}),
        (NESTED, VECTOR, {}),
        (NESTED.replace('"in"', '"x": 1, "in"'), None, {"value": ("in", "out")}),
        (NESTED.replace('"time"', '"when"'), None, {}),
        (ndjson(lambda day, a, b: {"time": day, "in": a, "out": b}), VECTOR, {}),
    ],
    ids=range(12),
)
def test_each_layout_gives_the_same_vector(text, needs, flags):
    reading = read(text, needs=needs, **flags)
    found = reading.observations
    assert (found.names, found.shapes, reading.interval) == (["file"], ["vector"], "1d")
    assert (features_of(found), problems_of(reading), reading.events) == (EXPECTED, {}, False)
    assert times_of(reading) == [f"{day}T00:00:00Z" for day in DAYS for _ in range(2)]
    assert not any("repeat" in note for note in reading.notes)


LONG = csv(
    "time,host,metric,value", *(f"{{0}},{x},{y}" for x in "ab" for y in ("in,{1}", "out,{2}"))
)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (csv("time,host,in,out", "{},a,{},{}", "{},b,{},{}"), {"by": "host"}),
        (csv("time,host,in,out", "{},a,{},{}", "{},b,{},{}"), {}),
        (LONG, {"by": "host"}),
        (LONG, {"feature": "metric"}),
    ],
    ids=range(4),
)
def test_one_vector_for_each_host(text, flags):
    found = read(text, needs=VECTOR, **flags).observations
    assert (found.names, found.shapes) == (["a", "b"], ["vector"] * 2)
    assert [x for x, at in zip(features_of(found), found.stream, strict=True) if at] == EXPECTED


def test_a_feature_column_with_several_columns_of_numbers():
    found = read(csv("time,port,in,out", "{},e0,{},{}"), feature="port").observations
    assert features_of(found) == [(f"e0/{name}", value) for name, value in EXPECTED]


def test_a_detector_of_single_numbers_gets_a_stream_for_each_feature():
    found = read(NESTED, needs=Needs(vector=False)).observations
    assert (found.names, found.links) == (["values.in", "values.out"], None)


def test_features_are_told_apart_in_an_hour_that_repeats():
    rows = [f"2026-10-25 0{hour}:00,{name},1" for name in "ab" for hour in (1, 2, 2, 3)]
    reading = read("\n".join(["time,feature,value", *rows]), "Europe/Berlin", VECTOR)
    assert len(set(zip(times_of(reading), features_of(reading.observations), strict=True))) == 8


def test_a_bad_cell_or_name_spoils_its_row():
    text = f"time,feature,value\n{DAYS[0]},a,1\n{DAYS[1]},,1\n{DAYS[2]},a,lots"
    problems = problems_of(read(text, needs=VECTOR))
    assert problems[3] == 'the feature name "" is empty'
    assert '"lots" is not a number' in problems[4]


@pytest.mark.parametrize(
    ("text", "needs", "flags", "message"),
    [
        (LONG, VECTOR, {}, '"host" and "metric" tell apart .* --by, or .* --feature'),
        (LONG, VECTOR, {"layer": "metric"}, "--layer is for networks"),
        (LONG, VECTOR, {"feature": "host", "by": "host"}, "given to another flag too"),
        (LONG, Needs(vector=False), {"feature": "metric"}, "detector does not take"),
        (csv("time,who", "{},ana"), VECTOR, {}, "a vector needs columns of numbers"),
    ],
    ids=range(5),
)
def test_what_cannot_be_a_vector(text, needs, flags, message):
    with pytest.raises(InputError, match=message):
        read(text, needs=needs, **flags)
