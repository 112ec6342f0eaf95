import gzip
import json

import pytest

from tests.support.file_reading import problems_of, read, series_of, times_of
from tocsin.domain.errors import InputError

BODY = "2026-01-13 10:00,1234.5\n2026-01-13 11:00,-2\n2026-01-13 12:00,0.25\n"
CLEAN = "time,load\n" + BODY
RECORDS = [{"at": row[:16], "load": float(row[17:])} for row in BODY.splitlines()]
SAVED = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows": CLEAN.replace("load", "Größe").replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": BODY.replace(",", "   "),
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": "[Load report]\nPrinted,2026-02-01\n\n" + CLEAN,
    "dated title": "2026-02-01\n" + CLEAN,
    "title and no header": "Load report\n" + BODY,
    "units": "time,load\n,kW\n" + BODY,
    "no header": BODY,
    "totals": CLEAN + "\nTotal,1232.75\nAverage,410.9",
    "day numbers": "Date,load\n46035.41667,1234.5\n46035.45833,-2\n46035.5,0.25",
    "blank rows": CLEAN.replace("\n", "\n,\n\n"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "joined": CLEAN.replace("-2\n", "-2\n\ufefftime,load\n# second part\n"),
    "newest first": "time,load\n" + "\n".join(reversed(BODY.splitlines())),
    "unnamed time": ",load\n" + BODY,
    "row numbers": ",time,load\n" + "".join(map("{},{}\n".format, "012", BODY.splitlines())),
    "remarks": "time,load,remark\n" + BODY.replace("-2", '-2,"two\nlines, here"'),
    "records": json.dumps(RECORDS, indent=2),
    "record lines": "\n".join(map(json.dumps, RECORDS)),
    "envelope": json.dumps({"status": "ok", "data": RECORDS}),
}


@pytest.mark.parametrize("form", SAVED)
def test_however_it_was_saved(form):
    reading = read(SAVED[form])
    assert series_of(reading) == {"file": [1234.5, -2, 0.25]}
    assert times_of(reading) == [f"2026-01-13T{hour}:00:00Z" for hour in (10, 11, 12)]
    assert (reading.interval, reading.observations.shapes) == ("1h", ["value"])
    assert not reading.observations.local.any()
    assert problems_of(reading) == {}


def test_notes_say_what_was_chosen():
    reading = read("Report\nDay;Café;Who\n13/01/2026;1,5;x\n13/01/2026;2;x".encode("cp1252"))
    assert reading.notes == [
        'not UTF-8, so read as Windows-1252 (line 2: "Day;Café;Who"); '
        "if that looks wrong, give --encoding",
        "skipped the text above line 2",
        'time: "Day" (day first)',
        "times with no offset are in UTC",
        'value: "Café" (decimal comma)',
        'ignored: "Who" (see --value and --by)',
        "row 4 repeats an earlier time; all are kept, and share a bin",
    ]


def test_grafana_gives_a_stream_for_each_series():
    reading = read(
        '\ufeff"Time","{host=""a"", dc=""x""}","b"\r\n'
        "2026-01-13 10:00:00,12.5 ms,\r\n2026-01-13 10:00:15,0 s,3%"
    )
    assert series_of(reading) == {'{host="a", dc="x"}': [12.5, 0], "b": [None, 3]}
    assert (reading.interval, reading.observations.shapes) == ("15s", ["value", "count"])


SITES = "Day,Site,In,Out\n2026-01-01,a,1,2\n2026-01-01,b,3,4\n2026-01-02,a,5,6\n2026-01-02,b,7,8"


@pytest.mark.parametrize(
    ("text", "flags", "expected"),
    [
        (SITES, {}, {"a/In": [1, 5], "a/Out": [2, 6], "b/In": [3, 7], "b/Out": [4, 8]}),
        (SITES, {"time": ("1",), "value": ("OUT",), "by": "site"}, {"a": [2, 6], "b": [4, 8]}),
        ("time,stream,count,value\n2026-01-01,a,1,\n2026-01-01,b,,2", {}, {"a": [1], "b": [2]}),
        ("user_id,time,errors\n7,2026-01-01,1\n8,2026-01-02,2", {}, {"file": [1, 2]}),
        ("time,7,9\n2026-01-01,1,2\n2026-01-02,3,4", {}, {"7": [1, 3], "9": [2, 4]}),
        ("time,x,x\n2026-01-01,1,2", {}, {"x column 2": [1], "x column 3": [2]}),
        ("2026-01-01,1,2", {}, {"column 2": [1], "column 3": [2]}),
        ("bytes,ts\n1500000000,1767607200", {}, {"file": [1.5e9]}),
        ("when,page\n2026-01-01,/a\n2026-01-02,/b", {}, {"file": [1, 1]}),
        ("when,page\n2026-01-01,/a\n2026-01-02,/a", {"by": "page"}, {"/a": [1, 1]}),
        ("2026-01-01 10:00\n2026-01-01 10:07", {}, {"file": [1, 1]}),
        ("time,a\n2026-01-01,-1.0\n2026-01-02,?", {"missing": ("-1", "?")}, {"file": [None] * 2}),
    ],
)
def test_streams(text, flags, expected):
    reading = read(text, **flags)
    assert (series_of(reading), problems_of(reading)) == (expected, {})


def test_bad_rows_are_named_by_line():
    reading = read("oops,1\n" + BODY + "2026-01-13 13:00,1,234\n\n2026-01-13 14:00,inf\nTotal,9")
    assert series_of(reading) == {"file": [1234.5, -2, 0.25]}
    assert problems_of(reading) == {
        1: 'the time "oops" has no valid date, such as 2026-01-31',
        5: '3 cells where 2 are expected: put quotes around a cell that holds ","',
        7: 'column 2: "inf" is not a number (if it means no reading, give it to --missing)',
    }


def test_a_file_that_was_cut_off():
    assert problems_of(read(CLEAN + "2026-01-1")) == {
        5: 'the last row is cut short after "2026-01-1"'
    }


def test_an_unknown_form_of_time_is_not_split_at_its_space():
    assert list(problems_of(read("time,load\n13.01.2026 10.30,1\n13.01.2026 11.30,2"))) == [2, 3]


def test_observations_keep_their_own_meaning():
    rows = [
        {"stream": "a", "time": "2026-01-13 11:00", "value": 3, "labels": {"k": "v"}},
        {"stream": "b", "time": 1768298400000, "count": 0.5},
        {"stream": "b", "time": 1768302000000, "count": -1},
        {"stream": "b", "count": 1},
    ]
    reading = read("\n".join(map(json.dumps, rows)), "Europe/Berlin", missing=("-1",))
    assert series_of(reading) == {"a": [3], "b": [0.5, None]}
    assert times_of(reading)[:2] == ["2026-01-13T10:00:00Z"] * 2
    assert reading.observations.shapes == ["value", "count"]
    assert reading.observations.labels == {"a": {"k": "v"}}
    assert problems_of(reading) == {4: "the time is missing"}
    assert read('{"time": 1768298400, "value": 3}').observations.shapes == ["value"]


def test_series_that_follow_each_other_show_the_interval():
    first = '{"time": 1768298400, "series": [1, null, 3]}'
    assert read(first).interval is None
    reading = read(first + '\n{"time": 1768299300, "series": [4]}')
    assert (series_of(reading), reading.interval) == ({"file": [1, None, 3, 4]}, "5m")


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("\n", {}, "the file is empty"),
        ("time,load\n", {}, "no rows of data"),
        ("[]", {}, "no rows of data"),
        (b"PK\x03\x04", {}, "the workbook or zip archive is damaged"),
        ("// note\n" + json.dumps(RECORDS), {}, "line 1, column 1: not valid JSON"),
        ("a,response time\n1,2", {}, 'line 2: found no date or Unix time in "1", "2": .* --time'),
        ("year,month,sales\n2026,1,5\n2026,2,6", {}, "must be one column of dates"),
        ("time,load\n2026-01-01,\n", {}, 'no numbers under "load"'),
        ("time,a,b\n2026-01-01,1,2\n2026-01-01,3,4", {}, "name the numbers with --value"),
        (CLEAN, {"value": ("lode",)}, '--value: there is no column "lode", only "time", "load"'),
        (CLEAN, {"timezone": "Mars"}, "not a time zone"),
    ],
)
def test_a_file_that_cannot_be_read(content, flags, message):
    with pytest.raises(InputError, match=message):
        read(content, **flags)


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Щи"), ("Shift_JIS", "売上")])
def test_a_code_page_can_be_named(encoding, name):
    data = f"stream,time,count\n{name},2026-01-05,1".encode(encoding)
    assert read(data, encoding=encoding).observations.names == [name]


@pytest.mark.parametrize(
    ("encoding", "message"),
    [
        ("utf-8", "line 2, column 4: byte 0xe9 is not valid UTF-8: give --encoding"),
        ("klingon", 'the charset "klingon" is not supported'),
        ("base64", 'the charset "base64" is not supported'),
    ],
)
def test_a_wrong_encoding_is_named(encoding, message):
    with pytest.raises(InputError, match=message):
        read(b"stream,time,count\ncaf\xe9,2026-01-05,1", encoding=encoding)
