import json

import pytest

from tests.support.file_reading import keyed
from tocsin.domain.errors import InputError
from tocsin.formats.requests.body import read_body

EDGE = {"source": "a", "target": "b"}


@pytest.fixture(params=["array", "lines", "careful", "csv"])
def post(request):
    def send(*rows):
        rows = [{"stream": "net"} | row for row in rows]
        if request.param == "csv":
            fields = ["stream", "source", "target", "via", "layer", "count", "value"]
            cells = [["" if row.get(x) is None else str(row[x]) for x in fields] for row in rows]
            text = "\n".join(map(",".join, [fields, *cells]))
        elif request.param == "lines":
            text = "\n".join(map(json.dumps, rows))
        else:
            text = "\ufeff" * (request.param == "careful") + json.dumps(rows)
        return read_body(text.encode(), "", 0)

    return send


def test_edges_totals_and_plain_rows(post):
    found = post(
        {"source": 7, "target": "007", "layer": "cc"},
        {"source": "7", "target": 2**127, "via": None, "count": 0},
        {"stream": "cpu", "value": -2.5},
        {"stream": "wan", "source": "atl", "count": 9},
        {"stream": "wan", "target": "atl", "value": 1.5},
        {"stream": "wan", "via": "den", "count": 4},
    )
    assert (found.shapes, found.problems) == (["edge", "value", "total"], [])
    assert keyed(found) == [
        ("7", "007", None, "cc", 1),
        ("7", str(2**127), None, None, 0),
        (None, None, None, None, -2.5),
        ("atl", None, None, None, 9),
        (None, "atl", None, None, 1.5),
        (None, None, "den", None, 4),
    ]
    assert found.links.keys[0, 0] == found.links.keys[1, 0]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({"source": "x"}, "total needs a count or value"),
        ({"via": "x"}, "total needs a count or value"),
        ({"layer": "x", "count": 1}, "layer belongs to an edge"),
        ({"source": "x", "layer": "y", "count": 1}, "layer belongs to an edge"),
        (EDGE | {"via": "x"}, "cannot go with source and target"),
        ({"via": "x", "layer": "y", "count": 1}, "cannot go with layer"),
        (EDGE | {"count": -1}, "count cannot be negative, but is -1"),
        (EDGE | {"value": -0.5}, "an edge cannot be negative, but is -0.5"),
        ({"via": "x", "value": -2}, "a total cannot be negative, but is -2"),
        (EDGE | {"count": 1, "value": 1}, "one of count"),
        (EDGE | {"target": "é" * 129}, "target is longer than 256 bytes"),
        (EDGE | {"layer": "x\x07y"}, "layer holds the unprintable character '\\x07'"),
    ],
)
def test_a_bad_row_leaves_no_trace(post, row, cause):
    found = post(row, {"source": "c", "target": "é" * 128, "count": 2})
    (problem,) = found.problems
    assert cause in problem.cause
    assert (found.shapes, found.links.names) == (["edge"], ["c", "é" * 128])
    assert keyed(found) == [("c", "é" * 128, None, None, 2)]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("", "source is empty"),
        (1.0, "source must be text or an integer"),
        (True, "source must be text or an integer"),
        (["a"], "source must be text or an integer"),
        ("\ud800", "source holds the unprintable"),
    ],
)
def test_json_that_names_no_node(name, cause):
    found = read_body(json.dumps({"stream": "n", "source": name, "target": 1}).encode(), "", 0)
    assert cause in found.problems[0].cause


def test_the_first_row_sets_the_shape_unless_a_total_follows(post):
    assert post({"count": 1}, EDGE).shapes == ["count"]
    assert post(EDGE, {"count": 1}).shapes == ["edge"]
    assert post(EDGE, {"via": "x", "count": 1}).shapes == ["total"]
    assert post(EDGE, {"via": "x"}).shapes == ["edge"]


def test_no_links_unless_a_good_row_names_a_node(post):
    assert post({"count": 1, "source": None}).links is None
    assert post({"count": 1}, {"via": "x"}).links is None


def test_a_series_keeps_its_key():
    rows = [
        {"via": "x", "series": [1, -1]},
        {"via": "y", "series": [2, None]},
        EDGE,
        EDGE | {"series": []},
        EDGE | {"layer": "z", "series": [3, 4]},
    ]
    body = json.dumps([{"stream": "n", "time": 0} | row for row in rows])
    found = read_body(body.encode(), "", 0)
    assert [problem.row for problem in found.problems] == [1, 4]
    assert found.offset.tolist() == [0, 1, 0, 0, 1]
    assert keyed(found) == [
        (None, None, "y", None, 2),
        (None, None, "y", None, None),
        ("a", "b", None, None, 1),
        ("a", "b", None, "z", 3),
        ("a", "b", None, "z", 4),
    ]


def test_only_edges_may_lack_a_column_of_numbers():
    found = read_body(b"stream,Source,Target\nn,01,1", "text/csv", 0)
    assert keyed(found) == [("01", "1", None, None, 1)]
    with pytest.raises(InputError, match="count or value, or source and target"):
        read_body(b"stream,source\nn,a", "text/csv", 0)
