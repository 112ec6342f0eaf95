"""Whatever comes in, the readers give sound columns or an `InputError`."""

import json

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.file_reading import keyed, read
from tocsin.domain.errors import InputError
from tocsin.domain.input.observations import MAX_MAGNITUDE, name_problem
from tocsin.domain.settings.network_rules import kinds_of
from tocsin.domain.times import EARLIEST, LATEST
from tocsin.formats.files.matrix import read_matrix
from tocsin.formats.files.reading import Columns, Needs
from tocsin.formats.requests.body import read_body
from tocsin_detectors.grid import Grid
from tocsin_detectors.traffic import KEY_FIELDS

quick = settings(derandomize=True, database=None, deadline=None, max_examples=300)

WORDS = [
    "stream",
    "time",
    "count",
    "value",
    "series",
    "labels",
    "values",
    "hour",
    "",
    '"',
    "#",
    "²",
    "\x1b[2J",
    "\ud800",
]
TIMES = ["2026-10-25 02:30", "2026-01-05", "1/2/26", "13.01.2026", "9 PM", "1767607200", "202601"]
NUMBERS = ["1", "-1", "0930", "1,234", "1.234", "2,5", "1e999", "5 ms", "NaN", "46000"]
cells = st.sampled_from(WORDS + TIMES + NUMBERS) | st.text(max_size=3)
tables = st.builds(
    lambda header, rows, delimiter: "\n".join(map(delimiter.join, [header, *rows])),
    st.sampled_from(
        [
            [],
            ["time", "a"],
            ["stream", "time", "count"],
            ["stream", "time", "source", "target"],
            ["time", "src", "dst", "count"],
            ["stream", "time", "values.a", "values.b"],
            ["stream", "count", "source", "values.a"],
            ["stream", "time", "feature", "value"],
            ["stream", "date", "time", "count"],
            ["0", "1", "2"],
        ]
    ),
    st.lists(st.lists(cells, max_size=4), max_size=6),
    st.sampled_from(",;\t "),
)
scalars = st.none() | st.booleans() | st.integers() | st.floats() | cells
values = scalars | st.lists(scalars, max_size=3) | st.dictionaries(cells, scalars, max_size=2)
records = st.lists(
    st.fixed_dictionaries({"stream": cells}, optional=dict.fromkeys(WORDS[1:7], values))
    | st.fixed_dictionaries({"stream": cells, "time": scalars, "count": st.floats()})
    | st.fixed_dictionaries(
        {"stream": st.just("n"), "time": st.sampled_from(TIMES)},
        optional=dict.fromkeys([*KEY_FIELDS, "count", "series"], values),
    )
    | st.fixed_dictionaries(
        {
            "stream": st.sampled_from("nv"),
            "time": st.sampled_from(TIMES),
            "values": st.dictionaries(cells, st.none() | st.floats() | scalars, max_size=3),
        }
    )
    | values,
    max_size=4,
)
texts = (
    tables | records.map(json.dumps) | records.map(lambda rows: "\n".join(map(json.dumps, rows)))
)
contents = st.binary(max_size=30) | texts.map(lambda text: text.encode(errors="replace"))
FLAGS = [
    {},
    {"time": ("1", "2")},
    {"by": "1"},
    {"value": ("2", "3")},
    {"feature": "1"},
    {"step": "1mo"},
    {"encoding": "cp1251"},
]
NEEDS = [Needs(), Needs(vector=True), Needs(vector=False, fewest_bins=1000)]


def check_text(*messages):
    assert "".join(messages).isprintable()


def check(found):
    columns = (found.stream, found.time, found.local, found.offset, found.value, found.row)
    assert len({len(column) for column in columns}) == 1
    assert set(found.stream) == set(range(len(found.names))) == set(range(len(found.shapes)))
    assert not any(map(name_problem, found.names))
    if found.links is not None:
        assert found.links.keys.shape == (len(found.value), 4)
        assert not any(map(name_problem, found.links.names))
        featured = kinds_of(found.links, len(found.value)) == 8
        assert not found.offset[featured].any()
        for at, shape in enumerate(found.shapes):
            assert shape != "vector" or featured[found.stream == at].any()
    assert not (np.abs(found.value) > MAX_MAGNITUDE).any()
    assert ((found.time >= EARLIEST) & (found.time < LATEST)).all()
    assert set(found.row).isdisjoint(problem.row for problem in found.problems)
    json.dumps([found.labels, [each.cause for each in found.problems]], ensure_ascii=False).encode()


@quick
@given(contents, st.sampled_from(["", "application/json", "text/csv"]), st.sampled_from([2, 999]))
def test_a_body(data, content_type, limit):
    try:
        found = read_body(data, content_type, 0, max_rows=limit, max_depth=limit)
    except InputError as error:
        check_text(str(error))
        return
    check(found)
    assert len(found.value) <= limit


@quick
@given(contents, st.sampled_from(FLAGS), st.sampled_from(NEEDS))
def test_a_file(data, flags, needs):
    try:
        reading = read(data, "Europe/Berlin", needs, **flags)
    except InputError as error:
        check_text(str(error))
        return
    check(reading.observations)
    check_text(*reading.notes)
    Grid.of(reading.interval or "1m")


@quick
@given(contents, st.sampled_from([[], ["1"]]))
def test_a_matrix(data, ignore):
    try:
        matrix = read_matrix(data, ignore, Columns())
    except InputError as error:
        check_text(str(error))
        return
    assert len(matrix.rows) == len(matrix.values)
    assert (np.diff(matrix.rows) > 0).all()
    assert not (np.abs(matrix.values) > MAX_MAGNITUDE).any()
    check_text(*matrix.notes, *(each.cause for each in matrix.problems))


@quick
@given(records)
def test_the_fast_and_the_careful_decoder_agree(rows):
    data = json.dumps(rows).encode()
    # Only the careful one reads past a byte-order mark.
    fast, careful = (read_body(mark + data, "", 0) for mark in (b"", b"\xef\xbb\xbf"))
    assert (fast.names, fast.shapes, fast.labels) == (careful.names, careful.shapes, careful.labels)
    assert [each.row for each in fast.problems] == [each.row for each in careful.problems]
    np.testing.assert_array_equal([fast.time, fast.value], [careful.time, careful.value])
    assert (fast.links and keyed(fast)) == (careful.links and keyed(careful))
