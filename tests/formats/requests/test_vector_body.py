import pytest

from tests.support.file_reading import features_of, keyed
from tocsin.domain.errors import InputError
from tocsin.formats.requests.body import read_body

TEN = 1_767_607_200
GOOD = '{"stream": "ok", "values": {"x": 1}}'


def read(text):
    return read_body(text.encode(), "", TEN * 10**6)


@pytest.mark.parametrize(
    "text",
    [
        '{"stream": "r", "values": {"In": 5.1e6, "out": -4, "lost": null}}',
        '\ufeff[{"stream": "r", "values": {"In": 5.1e6, "out": -4, "lost": null}}]',
        '{"stream": "r", "values": {"In": 5.1e6}}\n{"stream":"r","values":{"out":-4,"lost":null}}',
        "stream,values.In,values.out,values.lost\nr,5.1e6,-4,",
        f"Stream;Time;VALUES.In;Values.out;values.lost\nr;{TEN};5.100.000;-4,0;NA",
        "stream,feature,value\nr,In,5100000\nr,out,-4\nr,lost,",
    ],
)
def test_each_number_is_a_reading_of_its_feature(text):
    found = read(text)
    assert (found.names, found.shapes, found.problems) == (["r"], ["vector"], [])
    assert features_of(found) == [("In", 5.1e6), ("out", -4), ("lost", None)]
    assert (found.time.tolist(), found.offset.tolist()) == ([TEN * 10**6] * 3, [0] * 3)


@pytest.mark.parametrize(
    "text",
    [
        '{"stream": "a", "count": 2}\n{"stream": "r", "values": {"bo": 3, "x": 4}}\n'
        '{"stream": "m", "source": "ana", "target": "bo"}',
        "stream,count,source,target,values.bo,values.x\na,2\nr,,,,3,4\nm,,ana,bo",
        "stream,count,source,target,feature\na,2\nr,3,,,bo\nr,4,,,x\nm,,ana,bo",
    ],
)
def test_vectors_share_a_request_with_other_rows(text):
    found = read(text)
    assert (found.shapes, found.stream.tolist()) == (["count", "vector", "edge"], [0, 1, 1, 2])
    assert keyed(found) == [
        (None, None, None, None, 2),
        (None, None, None, "bo", 3),
        (None, None, None, "x", 4),
        ("ana", "bo", None, None, 1),
    ]


def test_a_series_keeps_its_offsets_beside_a_vector():
    found = read(f'{GOOD}\n{{"stream": "s", "time": {TEN}, "series": [7, 8]}}\n{GOOD}')
    assert (found.value.tolist(), found.offset.tolist()) == ([1, 7, 8, 1], [0, 0, 1, 0])
    assert found.shapes == ["vector", "count"]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ('"values": {}', "values is empty"),
        ('"values": [1, 2]', "values must be an object"),
        ('"values": {"a": "1"}', 'values["a"] must be a finite number or null, not "1"'),
        ('"values": {"a": true}', 'values["a"] must be a finite number'),
        ('"values": {"a": NaN}', 'values["a"] must be a finite number'),
        ('"values": {"a": {"b": 1}}', 'values["a"] must be a finite number'),
        ('"values": {"a": 1, "b": -1e30}', 'values["b"] holds -1e+30, which is beyond'),
        ('"values": {"a": 1, "": 1}', 'the feature name "" is empty'),
        ('"values": {"a\\u001b[2J": 1}', "holds the unprintable character"),
        ('"values": {"\\ud800": 1}', "holds the unprintable character"),
        ('"values": {"' + "é" * 129 + '": 1}', "is longer than 256 bytes"),
        ('"values": {"a": 1}, "count": 1', "exactly one of"),
        ('"values": {"a": 1}, "time": 1, "series": [1, 2]', "exactly one of"),
        ('"values": {"a": 1}, "source": "b"', "cannot go with source"),
    ],
)
def test_a_bad_vector_is_refused_whole(fields, cause):
    found = read(f'{{"stream": "r", {fields}}}\n{GOOD}')
    assert (found.names, features_of(found), found.links.names) == (["ok"], [("x", 1)], ["x"])
    assert [(each.row, cause in each.cause) for each in found.problems] == [(1, True)]


@pytest.mark.parametrize(
    ("row", "cause"),
    [("r,,lots", '"values.x": "lots" is not a number'), ("r,1,2", "takes no count")],
)
def test_a_bad_row_of_csv(row, cause):
    found = read(f"stream,count,values.x\n{row}\nok,,1")
    assert (found.names, features_of(found)) == (["ok"], [("x", 1)])
    assert [(each.row, cause in each.cause) for each in found.problems] == [(2, True)]


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("stream,in,out", 'unknown field "in".* values.NAME'),
        ("stream,values.a,Values.a", 'two columns named "a"'),
        ("stream,values.a,values.", 'the feature name "" is empty'),
        ("stream,feature,values.a", "not both"),
    ],
)
def test_a_bad_header(header, message):
    with pytest.raises(InputError, match=message):
        read(f"{header}\nr,1,2")
