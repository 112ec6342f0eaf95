import json
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tocsin.domain.errors import InputError, TooLargeError
from tocsin.formats.limits import Limits
from tocsin.formats.requests.body import read_body

names = st.sampled_from(["values", '"values"', "a\\", '\\"', "[{,", "]} :"])
numbers = st.none() | st.integers(0, 9)
observations = st.builds(
    lambda common, given: common | given,
    st.fixed_dictionaries(
        {"stream": names, "time": st.just(1)}, optional={"labels": st.dictionaries(names, names)}
    ),
    st.fixed_dictionaries({"count": st.just(1)})
    | st.fixed_dictionaries({"series": st.lists(numbers, min_size=1)})
    | st.fixed_dictionaries({"values": st.dictionaries(names, numbers, min_size=1)}),
)
layouts = st.sampled_from(
    [
        json.dumps,
        lambda rows: json.dumps(rows, indent=0),
        lambda rows: "\n".join(map(json.dumps, rows)),
        lambda rows: "".join(json.dumps(row, indent=1) for row in rows),
    ]
)


@given(st.lists(observations, min_size=1, max_size=5), layouts)
def test_json_is_measured_exactly_before_it_is_read(rows, layout):
    data = layout(rows).encode()
    size = sum(len(row.get("series") or row.get("values") or [1]) for row in rows)
    assert len(read_body(data, "", 0, max_rows=size, max_depth=3).value) == size
    with pytest.raises(TooLargeError, match="max_rows"):
        Limits(size - 1, 3).check_json(data)


@pytest.mark.parametrize(
    "text",
    [
        "stream,count\na,1\n\nstream,count\nb,2\nc,3\nd,4\n",
        "stream,values.a,values.b\nr,1,2\nr,3",
        '{"stream": "r", "valu\\u0065s": {"a": 1, "b": 2, "c": 3, "d": 4}}',
    ],
)
def test_the_limit_is_on_numbers(text):
    assert len(read_body(text.encode(), "", 0, max_rows=4).value) == 4
    with pytest.raises(TooLargeError, match=r"more than 3 rows or numbers \(max_rows\)"):
        read_body(text.encode(), "", 0, max_rows=3)


@pytest.mark.parametrize(
    ("start", "repeated", "end"),
    [
        ("[", "{},", "{}]"),
        ("\ufeff[", "[[]],", "1]"),
        ("", "{}\n", ""),
        ("", "{}", ""),
        ("{}", " 1.5", ""),
        ("{\n", "x\n", ""),
        ('{"stream": "a", "time": 1, "series": [', "0.5,", "1]}"),
        ("stream,count\n", "a,1\n", ""),
        ("stream,count\n", "\n", ""),
        ("stream,count\na,1", ",", ""),
    ],
)
def test_a_large_request_is_refused_before_it_is_built(start, repeated, end):
    data = (start + repeated * 500_000 + end).encode()
    with pytest.raises(TooLargeError):
        read_body(b"[1, 2]", "", 0, max_rows=1)  # Loads the compiled code.
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError):
            read_body(data, "", 0, max_rows=100)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 10 * len(data)


@pytest.mark.parametrize("text", ["[" * 100_000, '{"a":\n' * 40 + "1" + "}" * 40])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_deep_nesting_is_refused(text, encoding):
    with pytest.raises(InputError, match=r"nested more than 32 deep \(max_depth\)"):
        read_body(text.encode(encoding), "application/json", 0)


def test_the_depth_limit_holds_for_good_rows_too():
    with pytest.raises(InputError, match="max_depth"):
        read_body(b'[{"stream": "a", "values": {"b": 1}}]', "", 0, max_depth=2)


def test_lines_that_are_cut_short_do_not_add_up_to_depth():
    found = read_body(b'{"stream": "a", "cou\n' * 50 + b'{"stream": "a", "count": 1}', "", 0)
    assert (len(found.problems), found.names) == (50, ["a"])
