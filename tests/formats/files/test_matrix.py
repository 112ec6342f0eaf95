import gzip

import numpy as np
import pytest

from tocsin.domain.errors import InputError
from tocsin.formats.files.hints import Columns
from tocsin.formats.files.matrix import read_matrix

NUMBERS = [[1234.5, 20, 35], [-3, np.nan, 41], [0.25, 70, 52]]
CLEAN = "a,b,c\n1234.5,20,35\n-3,,41\n0.25,70,52\n"
BODY = CLEAN.partition("\n")[2]


def read(content, *ignore, **flags):
    data = content.encode() if isinstance(content, str) else content
    return read_matrix(data, ignore, Columns(**flags))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        BODY,
        CLEAN.encode("utf-16"),
        gzip.compress(CLEAN.encode("utf-8-sig"), mtime=0),
        "Survey 2026\n\nA;B;C\nkg;m;s\n1.234,5;20;35\n\n-3;NA;41\n0,25;70;52",
        "# a b c\n1.2345e+03  20 35\n -3 nan 41\n0.25 70 52",
        ",0,1,2\n0,1234.5,20,35\n1,-3,,41\n2,0.25,70,52",
        "0,1,2\n" + BODY,
        "a,b,c\n-,-,-\n" + BODY + "Total,90,128",
        "country,2019,2020,2021\n" + "".join(f"x,{row}\n" for row in BODY.split()),
        '{"a": 1234.5, "b": 20, "c": 35}\n{"a": -3, "c": 41}\n{"c": 52, "b": 70, "a": 0.25}',
    ],
    ids=range(11),
)
def test_each_way_to_save_it_gives_the_same_matrix(content):
    matrix = read(content)
    np.testing.assert_array_equal(matrix.values, NUMBERS)
    assert (matrix.rows.tolist(), matrix.problems) == ([0, 1, 2], [])


@pytest.mark.parametrize("text", ["0,1,2\n2,1,0\n1,1,7", "1,2,3\n40,50,60\n70,80,90"])
def test_a_first_row_that_happens_to_count_is_data(text):
    assert read(text).values.shape == (3, 3)


@pytest.mark.parametrize("header", ["who,a,b\n", ""])
def test_a_first_row_with_no_readings_keeps_its_number(header):
    assert read(f"{header}ana,NA,NA\nbo,1,2\ncy,3,4").values.shape == (3, 2)


def test_every_column_is_accounted_for():
    rows = [f"{at + 1},2026-01-05,ana,{at * 7},{at % 3},{at * at} ms,,1" for at in range(12)]
    matrix = read("\n".join(["n,day,who,user_id,x,wait,gap,Label", *rows]), "label")
    assert matrix.notes == [
        'columns: "x", "wait" (in ms)',
        'left out (identifiers): "n", "user_id"',
        'left out (dates): "day"',
        'left out (text): "who"',
        'left out (empty): "gap"',
        'left out (--ignore): "Label"',
    ]


def test_bad_rows_keep_their_numbers_and_blank_ones_have_none():
    matrix = read("a,b\n1,2\n3,lots\n\n4,5,6\n7,-1", missing=("-1",))
    np.testing.assert_array_equal(matrix.values, [[1, 2], [7, np.nan]])
    assert (matrix.rows.tolist(), [each.row for each in matrix.problems]) == ([0, 3], [3, 5])
    assert matrix.notes[-1] == "line 4 starts no row of data, so it has no row number"


@pytest.mark.parametrize(
    ("text", "ignore", "message"),
    [
        (CLEAN, ["d"], '--ignore: there is no column "d", only "a", "b", "c"'),
        ("who,x\nana,1", ["x"], r'no column of numbers .* \(text\): "who"; .*--ignore'),
        ("a;b\n1.234;5", [], "line 2: .* give --decimal"),
        ("a,b\n", [], "no rows of data"),
    ],
)
def test_a_table_that_cannot_be_read(text, ignore, message):
    with pytest.raises(InputError, match=message):
        read(text, *ignore)
