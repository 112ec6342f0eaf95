import pytest

from tocsin.domain.errors import InputError
from tocsin.formats.requests.body import read_body

NOW = 1_800_000_000_000_000
TEN = 1_767_607_200_000_000  # 2026-01-05T10:00:00Z


def read(text, content_type="text/csv"):
    return read_body(text.encode(), content_type, NOW)


@pytest.mark.parametrize(
    "text",
    [
        "stream,time,count,value\na b,2026-01-05T10:00:00Z,3,\nc,2026-01-05 10:00,,1234.5\n",
        "\ufeffVALUE;Count;Time;Stream\r\n;3;1767607200000;a b\r\n1.234,5;;05.01.2026 10:00;c",
    ],
)
@pytest.mark.parametrize("content_type", ["text/csv", "", "application/x-www-form-urlencoded"])
def test_columns_are_the_fields_of_an_observation(text, content_type):
    found = read(text, content_type)
    assert (found.names, found.shapes) == (["a b", "c"], ["count", "value"])
    assert (found.time.tolist(), found.local.tolist()) == ([TEN, TEN], [False, True])
    assert (found.value.tolist(), found.row.tolist(), found.problems) == ([3, 1234.5], [2, 3], [])


def test_no_times_mean_now():
    assert read("stream,count\na,1\nb,2").time.tolist() == [NOW, NOW]


def test_a_header_alone_is_no_rows():
    assert read("stream,time,count\n").names == []


def test_a_code_page_has_to_be_declared():
    data = "stream,count\nЩи,1".encode("cp1251")
    assert read_body(data, "text/csv; charset=windows-1251", NOW).names == ["Щи"]
    with pytest.raises(InputError, match=r"line 2, column 1: .* name the charset"):
        read_body(data, "text/csv", NOW)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("b,1767607200,-1,", "count cannot be negative"),
        ("b,1767607200,,NaN", 'must be a number, not "NaN"'),
        ("b,1767607200,,", 'must be a number, not ""'),
        ("b,1767607200,,1e999", '"1e999" is beyond'),
        ("b,1767607200,,1.2 K", '"1.2 K" is not a number'),
        ("b,1767607200,1,1", "only one of count and value"),
        ("b,1767607200,,1,5", "5 cells where 4 are expected"),
        ("b,soon,1,", '"soon" has no valid date'),
        ("Total,,1,", "the time is missing"),
        (",1767607200,1,", "the stream name is empty"),
    ],
)
def test_a_bad_row_is_named_by_its_line(row, cause):
    found = read(f"stream,time,count,value\n\n{row}\na,1767607200,1,\n")
    assert (found.names, found.row.tolist()) == (["a"], [4])
    assert [(each.row, cause in each.cause) for each in found.problems] == [(3, True)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,1767607200,1", "line 1: CSV needs a header"),
        ("stream,time\na,1", "line 1: CSV needs a header"),
        ("a,1\nstream,count\na,1", "line 2: the header comes after rows of data"),
        ("stream,count,host\na,1,b", 'unknown field "host"'),
        ("stream,count,values\na,1,b", "values.NAME for each feature"),
        ("stream,count,Count\na,1,2", 'two columns named "count"'),
        ("stream" + "," * 99 + "count", "there are 100 columns"),
        ('stream,count\n"a,1\nb,2\n', "line 2: a quote is not closed"),
        ("stream,time,count\na,01/02/2026,1", "line 2: .* write dates like 2026-01-31"),
        ('stream,count\na,"1,200"', "line 2: .* write numbers like 1234.5"),
    ],
)
def test_a_table_that_cannot_be_read(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_date_may_have_a_column_of_its_own():
    found = read("stream,Date,Time,count\na,5 Jan 2026,10:00 AM,1\nb,2026-01-05,,1")
    assert found.time.tolist() == [TEN]
    assert [(each.row, each.cause) for each in found.problems] == [(3, "the time is missing")]
