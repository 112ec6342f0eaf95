"""Whatever comes in, the readers give sound columns or an `InputError`."""

import json

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.formats.reading import read
from tocsin.domain.errors import InputError
from tocsin.domain.observations import MAX_MAGNITUDE, name_problem
from tocsin.domain.times import EARLIEST, LATEST
from tocsin.formats.body import read_body
from tocsin_detectors.grid import Grid
from tocsin_detectors.traffic import KEY_FIELDS

quick = settings(derandomize=True, database=None, deadline=None, max_examples=150)

WORDS = [
    "stream",
    "time",
    "count",
    "value",
    "series",
    "labels",
    "hour",
    "",
    '"',
    "#",
    "²",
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
        ]
    ),
    st.lists(st.lists(cells, max_size=4), max_size=6),
    st.sampled_from(",;\t "),
)
scalars = st.none() | st.booleans() | st.integers() | st.floats() | cells
values = scalars | st.lists(scalars, max_size=3) | st.dictionaries(cells, scalars, max_size=2)
records = st.lists(
    st.fixed_dictionaries({"stream": cells}, optional=dict.fromkeys(WORDS[1:6], values))
    | st.fixed_dictionaries({"stream": cells, "time": scalars, "count": st.floats()})
    | st.fixed_dictionaries(
        {"stream": st.just("n"), "time": st.sampled_from(TIMES)},
        optional=dict.fromkeys([*KEY_FIELDS, "count", "series"], values),
    )
    | values,
    max_size=4,
)
texts = (
    tables | records.map(json.dumps) | records.map(lambda rows: "\n".join(map(json.dumps, rows)))
)
contents = st.binary(max_size=30) | texts.map(lambda text: text.encode(errors="replace"))


def check(found):
    columns = (found.stream, found.time, found.local, found.offset, found.value, found.row)
    assert len({len(column) for column in columns}) == 1
    assert set(found.stream) == set(range(len(found.names))) == set(range(len(found.shapes)))
    assert not any(map(name_problem, found.names))
    if found.links is not None:
        assert found.links.keys.shape == (len(found.value), 4)
        assert not any(map(name_problem, found.links.names))
    assert not (np.abs(found.value) > MAX_MAGNITUDE).any()
    assert ((found.time >= EARLIEST) & (found.time < LATEST)).all()
    assert set(found.row).isdisjoint(problem.row for problem in found.problems)
    json.dumps([found.labels, [each.cause for each in found.problems]], ensure_ascii=False).encode()


@quick
@given(contents, st.sampled_from(["", "application/json", "text/csv"]))
def test_a_body(data, content_type):
    try:
        check(read_body(data, content_type, 0))
    except InputError as error:
        str(error).encode()


@quick
@given(contents, st.sampled_from([{}, {"time": ("1", "2")}, {"by": "1"}, {"value": ("2", "3")}]))
def test_a_file(data, flags):
    try:
        reading = read(data, "Europe/Berlin", **flags)
    except InputError as error:
        str(error).encode()
        return
    check(reading.observations)
    "".join(reading.notes).encode()
    Grid.of(reading.interval or "1m")


@quick
@given(records)
def test_the_fast_and_the_careful_decoder_agree(rows):
    data = json.dumps(rows).encode()
    # Only the careful one reads past a byte-order mark.
    fast, careful = (read_body(mark + data, "", 0) for mark in (b"", b"\xef\xbb\xbf"))
    assert (fast.names, fast.shapes, fast.labels) == (careful.names, careful.shapes, careful.labels)
    assert [each.row for each in fast.problems] == [each.row for each in careful.problems]
    np.testing.assert_array_equal([fast.time, fast.value], [careful.time, careful.value])
