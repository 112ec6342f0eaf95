import json

import pytest
from numpy.testing import assert_array_equal

from tocsin.domain.errors import InputError, RowProblem
from tocsin.formats.requests.body import read_body

NOW = 1_800_000_000_000_000
TEN = 1_767_607_200_000_000  # 2026-01-05T10:00:00Z
GOOD = '{"stream": "good", "count": 1}'
ROWS = [
    {"stream": "logins", "time": "2026-01-05T10:00:00Z", "count": 4.5, "labels": {"team": "a"}},
    {"stream": "café", "value": -0.25},
    {"stream": "packets", "time": 1767607200, "series": [31, None, 40]},
    {"stream": "logins", "time": "2026-01-05 10:00", "value": 7, "labels": {"team": "b"}},
    {"stream": "load", "time": 1767607200.5, "series": [1, 0.5]},
]
NDJSON = "\n".join(map(json.dumps, ROWS))


def read(text, content_type="application/json"):
    return read_body(text.encode(), content_type, NOW)


@pytest.mark.parametrize(
    ("data", "content_type"),
    [
        (json.dumps(ROWS).encode(), "application/json"),
        (json.dumps(ROWS, indent=2).encode("utf-8-sig"), "Application/JSON; charset=UTF-8"),
        (json.dumps(ROWS, ensure_ascii=False).encode("latin-1"), "text/json; charset=ISO-8859-1"),
        (json.dumps(ROWS).encode(), ""),
        (NDJSON.encode(), "application/x-ndjson"),
        (NDJSON.replace("\n", "\r\n").encode(), "application/json"),
        (NDJSON.encode("utf-16"), "application/x-www-form-urlencoded"),
    ],
)
def test_every_form_gives_the_same_columns(data, content_type):
    found = read_body(data, content_type, NOW)
    assert found.names == ["logins", "café", "packets", "load"]
    assert found.shapes == ["count", "value", "count", "value"]
    assert found.stream.tolist() == [0, 1, 2, 2, 2, 0, 3, 3]
    assert found.time.tolist() == [TEN, NOW, TEN, TEN, TEN, TEN, TEN + 500_000, TEN + 500_000]
    assert found.local.nonzero()[0].tolist() == [5]
    assert found.offset.tolist() == [0, 0, 0, 1, 2, 0, 0, 1]
    assert_array_equal(found.value, [4.5, -0.25, 31, float("nan"), 40, 7, 1, 0.5])
    assert found.row.tolist() == [1, 2, 3, 3, 3, 4, 5, 5]
    assert found.labels == {"logins": {"team": "a"}}
    assert found.problems == []


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        (None, NOW),
        ("2026-01-05t15:30:00.123456789+05:30", TEN + 123_456),
        ("2026-01-05T09:59:60z", TEN - 1_000_000),
        ("1767607200", TEN),
        (-1.5, -1_500_000),
    ],
)
def test_times(time, expected):
    found = read(json.dumps({"stream": "a", "time": time, "value": 1}, indent=1))
    assert (found.time.tolist(), found.local.tolist()) == ([expected], [False])


def test_many_unix_times():
    rows = [{"stream": "a", "time": 1767607200 + step / 4, "value": 1} for step in range(3)]
    assert read(json.dumps(rows)).time.tolist() == [TEN, TEN + 250_000, TEN + 500_000]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ('"value": NaN', "value must be a finite number, not NaN"),
        ('"count": -Infinity', "not -Infinity"),
        ('"value": 1e999', "not Infinity"),
        pytest.param('"value": ' + "9" * 5000, "not Infinity", id="thousands of digits"),
        ('"value": -2e20', "value holds -2e+20, which is beyond"),
        ('"count": -1', "count cannot be negative, but is -1"),
        ('"count": "3"', 'not "3"'),
        ('"count": true', "not true"),
        ('"value": null', "not null"),
        pytest.param('"value": "' + "x" * 999 + '"', 'x..."', id="long text"),
        ('"time": 1', "exactly one of count, value, series and values"),
        ('"count": 1, "value": 1', "exactly one"),
        ('"time": 1, "count": 1, "series": [1, 2]', "exactly one"),
        ('"series": [1]', "a series needs a time"),
        ('"time": 1, "series": []', "the series is empty"),
        ('"time": 1, "series": [1, NaN]', "series[1] must be a finite number or null, not NaN"),
        ('"time": 1, "series": [1, 1e21]', "series holds 1e+21"),
        ('"time": 1767607200000, "count": 1', "1767607200000 looks like milliseconds"),
        ('"time": 1e308, "count": 1', "not between the years 1900 and 2200"),
        ('"time": "0001-01-01T00:00:00+01:00", "count": 1', "not between the years"),
        ('"time": "2026-02-30T00:00:00Z", "count": 1', "does not exist"),
        ('"time": "01/02/2026", "count": 1', 'RFC 3339 or Unix seconds, not "01/02/2026"'),
        ('"time": true, "count": 1', "not true"),
        ('"count": 1, "labels": {"a": 1}', 'labels map text to text, not "a" to 1'),
        ('"count": 1, "labels": {"a": "\\ud800"}', 'to "\\ud800"'),
        ('"cuont": 1', 'unknown field "cuont"'),
        ('"values": [1]', "values must be an object"),
        ('"count": 1, "stream": ""', "the stream name is empty"),
        ('"count": 1, "stream": "\\udc00"', "unprintable character '\\udc00'"),
        pytest.param('"count": 1, "stream": "' + "é" * 257 + '"', "longer than", id="long name"),
        ('"count": 1, "stream": 7', "stream must be text, not 7"),
    ],
)
@pytest.mark.parametrize("layout", ["[{},{},{}]", "{}\n{}\n{}\n"])
def test_a_bad_row_is_named_and_left_out(layout, fields, cause):
    found = read(layout.format(GOOD, f'{{"stream": "bad", {fields}}}', GOOD))
    assert (found.names, found.row.tolist(), found.value.tolist()) == (["good"], [1, 3], [1, 1])
    [problem] = found.problems
    assert problem.row == 2
    assert cause in problem.cause


def test_a_bad_row_sets_neither_shape_nor_labels():
    bad = {"stream": "a", "count": -1, "labels": {"from": "bad"}}
    found = read(json.dumps([bad, {"stream": "b", "count": 1}, {"stream": "a", "value": 1}]))
    assert (found.names, found.shapes, found.labels) == (["b", "a"], ["count", "value"], {})


def test_a_broken_line_spoils_only_itself():
    found = read(f'{{"stream": \n\n{GOOD}\n7\n{{"count": 1}}')
    assert found.row.tolist() == [3]
    assert found.problems == [
        RowProblem(1, "column 12: not valid JSON: expecting value"),
        RowProblem(4, "an observation is a JSON object, not 7"),
        RowProblem(5, "stream is missing"),
    ]


def test_an_empty_array_is_no_rows():
    found = read("[]")
    assert (found.names, found.value.tolist(), found.problems) == ([], [], [])


@pytest.mark.parametrize(
    ("data", "content_type", "message"),
    [
        (b" \n", "", "the body is empty"),
        (f"[\n{GOOD}\n{GOOD}\n]".encode(), "", "line 3, column 1: not valid JSON"),
        (b"{'stream': 1}", "", "line 1, column 2: not valid JSON"),
        pytest.param(b"[" * 100_000, "", "line 1: .* nested more than", id="deep"),
        (b'{\n"stream": "caf\xe9"}', "", "line 2, column 15: byte 0xe9 is not valid UTF-8"),
        (b"\x1f\x8b\x08", "application/json", "Content-Encoding: gzip"),
        (b"{}", "application/json; charset=punycode", "charset .* is not supported"),
        (b"<a/>", "application/xml", "content type .* is not supported"),
    ],
)
def test_a_body_with_no_rows_to_speak_of(data, content_type, message):
    with pytest.raises(InputError, match=message):
        read_body(data, content_type, NOW)
