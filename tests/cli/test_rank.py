import json
import re
import subprocess

import numpy as np
import pytest

from tests.support.running import TOCSIN, run_tocsin
from tocsin_detectors.scann import annotate

ODD_ROWS = {7, 150}


@pytest.fixture(scope="module")
def table():
    table = np.random.default_rng(0).normal(size=(200, 2)).round(4)
    table[7], table[150], table[20, 1] = (7, -7), (-8, 6), np.nan
    return table


@pytest.fixture
def file(table, tmp_path):
    path = tmp_path / "people.csv"
    rows = [f"p{at},{x},{y},{int(at in ODD_ROWS)}" for at, (x, y) in enumerate(table)]
    path.write_text("\n".join(["who,x,y,label", *rows]).replace("nan", ""))
    return path


def test_json_is_the_annotation_with_the_most_unusual_first(file, table):
    result = run_tocsin("rank", file, "--ignore", "label", "--format", "json")
    lines, found = [json.loads(line) for line in result.stdout.splitlines()], annotate(table)
    assert {line["row"] for line in lines[:2]} == ODD_ROWS
    assert [line["score"] for line in lines] == sorted(found.score, reverse=True)
    assert {x["name"]: set(x["columns"]) for x in lines[:2]} == {
        "p7": {"x", "y"},
        "p150": {"x", "y"},
    }
    assert lines[-1]["columns"] == []
    lines = [{field: x[field] for field in ("row", "score", "p_value", "gamma")} for x in lines]
    assert sorted(lines, key=lambda line: line["row"]) == [
        {"row": at, "score": found.score[at], "p_value": found.p_value[at], "gamma": gamma}
        for at, gamma in enumerate(found.gamma)
    ]
    assert result.stderr.splitlines() == [
        'columns: "x", "y"',
        'left out (text): "who"',
        'left out (--ignore): "label"',
        f"200 rows; estimated share of anomalies: {found.share:.3f} to {found.share_at_most:.3f}",
    ]


def test_a_bad_row_stops_it_or_is_skipped_and_keeps_its_number(file):
    text = re.sub("p3,.*", "p3,lots,1,0", file.read_text())
    refused = run_tocsin("rank", "-", input=text)
    assert (refused.returncode, refused.stdout) == (1, "")
    assert 'row 5: "x": "lots" is not a number' in refused.stderr

    heading, *rows = run_tocsin("rank", "-", "--partial", input=text).stdout.splitlines()
    numbers = [int(row.split()[0]) for row in rows]
    assert heading.split() == ["ROW", "SCORE", "P_VALUE", "GAMMA", "NAME", "COLUMNS"]
    assert (set(numbers[:2]), set(numbers)) == (ODD_ROWS, set(range(200)) - {3})


@pytest.mark.parametrize(("heading", "empty"), [("x,y", ","), ("x\ty", "\t"), ("x", '""')])
def test_a_row_of_empty_cells_keeps_its_number_and_comes_last(table, heading, empty):
    rows = [heading.replace("x", str(x)).replace("y", str(y)) for x, y in table]
    rows[0] = rows[100] = rows[199] = empty
    text = "\n".join([empty, heading, *rows[:50], "", *rows[50:]])
    result = run_tocsin("rank", "-", "--format", "json", input=text)
    lines = [json.loads(line) for line in result.stdout.splitlines()]
    numbers = [line["row"] for line in lines]
    assert (set(numbers[:2]), numbers[-3:], len(numbers)) == (ODD_ROWS, [0, 100, 199], 200)
    assert lines[-3]["score"] == min(line["score"] for line in lines)


def test_a_wide_short_table_gets_no_share_and_a_short_list_of_columns():
    rows = [[f"c{at}" for at in range(500)], *np.random.default_rng(0).normal(size=(40, 500))]
    result = run_tocsin("rank", "-", input="\n".join(",".join(map(str, row)) for row in rows))
    columns, share = result.stderr.splitlines()
    assert columns.endswith('"c7" and 492 more')
    assert share.startswith("40 rows; no estimated share of anomalies: the rows cannot be told")


def test_a_table_that_cannot_be_ranked():
    result = run_tocsin("rank", "-", input="a,b\n1,2\n3,4")
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr.splitlines()[-1].startswith("tocsin: this table cannot be ranked: ")


def test_a_closed_pipe_is_no_traceback(file):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*TOCSIN, "rank", file, "--format", "json"], text=True, **pipes) as run:
        run.stdout.close()
        said = run.stderr.read()
    assert "estimated share" in said.splitlines()[-1]
