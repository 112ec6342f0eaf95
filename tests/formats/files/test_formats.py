"""One table in each format, and what a damaged or swollen file of each gets."""

import gzip
import io
import json
import zipfile
from datetime import datetime

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.file_reading import problems_of, read, series_of, times_of
from tocsin.domain.errors import InputError, TooLargeError

UNIX = [1_768_298_400 + 3600 * hour for hour in range(3)]
TIMES = [datetime.fromisoformat(f"2026-01-13T{hour}:00") for hour in (10, 11, 12)]
LOADS = [1234.5, -2, 0.25]
MILLISECONDS = [1000 * each for each in UNIX]


def workbook(far=None):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes come first"])
    sheet = book.create_sheet("Data")
    for row in [
        ["Load report"],
        [],
        ["When", "Load"],
        *zip(TIMES, LOADS, strict=True),
        ["Total", 9],
    ]:
        sheet.append([None, *row])
    if far:
        sheet[far] = 1
    book.save(saved)
    return saved.getvalue()


def parquet(**columns):
    pq.write_table(pa.table(columns), saved := io.BytesIO(), compression="zstd")
    return saved.getvalue()


def zipped(content):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("load.csv", content)
    return saved.getvalue()


_POINTS = [[time, str(load)] for time, load in zip(UNIX, LOADS, strict=True)]
_BY_TIME = dict(zip(MILLISECONDS, LOADS, strict=True))
_CLOUD = {"Id": "m1", "Timestamps": [f"{x.isoformat()}+00:00" for x in TIMES[::-1]]}
DOCUMENTS = {
    "prometheus": {"data": {"result": [{"metric": {"job": "a"}, "values": _POINTS}]}},
    "cloudwatch": {"MetricDataResults": [_CLOUD | {"Values": LOADS[::-1]}], "Messages": []},
    "pandas": {"time": dict(enumerate(MILLISECONDS)), "load": dict(enumerate(LOADS))},
    "pandas with an index of times": {"load": _BY_TIME},
    "pandas series": _BY_TIME,
    "pandas by index": {time: {"load": load} for time, load in _BY_TIME.items()},
    "pandas split": {"columns": ["load"], "index": MILLISECONDS, "data": [[x] for x in LOADS]},
    "lists": {"time": UNIX, "load": LOADS},
}
SAVED = {name: json.dumps(each).encode() for name, each in DOCUMENTS.items()} | {
    "excel": workbook(),
    "parquet": parquet(time=pa.array(TIMES, pa.timestamp("ns", "UTC")), load=LOADS, tags=[[1]] * 3),
    "zip": zipped("".join(f"{time},{load}\n" for time, load in _POINTS)),
}
ACCESS = "".join(
    f'10.0.0.{at} - - [13/Jan/2026:11:00:0{at} +0100] "GET /a?b=\\"c\\" HTTP/1.1" 200 {size} '
    '"-" "Mozilla/5.0 (X11; Linux)"\n'
    for at, size in enumerate((512, "-", 70))
)
ZEEK = "#separator \\x09\n#fields\tts\tuid\tid.resp_p\tduration\n#types\ttime\n" + "".join(
    f"{time}.5\tC{time}\t53\t0.25\n" for time in UNIX
)


@pytest.mark.parametrize("form", SAVED)
def test_each_format_gives_what_csv_does(form):
    reading = read(SAVED[form])
    assert (series_of(reading), problems_of(reading)) == ({"file": LOADS}, {})
    assert times_of(reading) == [f"{each.isoformat()}Z" for each in TIMES]


def test_several_series_keep_their_names():
    found = [{"metric": {"__name__": "up", "job": x}, "values": _POINTS} for x in "ab"]
    reply = json.dumps({"status": "success", "data": {"resultType": "matrix", "result": found}})
    assert list(series_of(read(reply))) == ['up{job="a"}', 'up{job="b"}']


def test_the_rows_of_a_log_are_counted():
    access = read(ACCESS + "something else")
    assert series_of(access) == {"file": [1, 1, 1], "bytes": [512, None, 70]}
    assert (times_of(access)[0], list(problems_of(access))) == ("2026-01-13T10:00:00Z", [4])
    assert series_of(read(ZEEK)) == {"file": [1, 1, 1], "duration": [0.25] * 3}


def test_a_sheet_can_be_named():
    with pytest.raises(InputError, match='no sheet "Date", only "Sheet", "Data"'):
        read(SAVED["excel"], sheet="Date")
    with pytest.raises(InputError, match="no rows of data"):
        read(SAVED["excel"], sheet="Sheet")


@pytest.mark.parametrize(
    "make",
    [
        lambda: gzip.compress(b"1767607200,1\n" * 6_000_000, 1),
        lambda: zipped(b"1767607200,1\n" * 6_000_000),
        lambda: workbook(far="XFD1048576"),
        lambda: parquet(time=pa.repeat(0, 21_000_000)),
    ],
    ids=["gzip", "zip", "excel", "parquet"],
)
def test_a_small_file_that_swells_is_refused(make):
    with pytest.raises(TooLargeError):
        read(make())


@given(
    st.sampled_from([*SAVED.values(), ACCESS.encode(), ZEEK.encode()]),
    st.floats(0, 1),
    st.binary(max_size=4),
)
def test_a_damaged_file_is_read_or_refused_with_a_reason(data, place, noise):
    at = int(place * len(data))
    try:
        said = read(data[:at] + noise + data[at + 1 :]).notes
    except InputError as error:
        said = str(error)
    assert said
