"""One JSON document that holds a table: a reply of Prometheus or CloudWatch, or a pandas frame."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from tocsin.domain.errors import InputError
from tocsin.domain.input.series import METRIC_LABEL, Series
from tocsin.formats.cells.kinds import TIME_KINDS, column_kind
from tocsin.formats.rows.json_rows import FIELDS
from tocsin.formats.tables.table import Table, cell_of


def table_of_document(document: Any, notes: list[str]) -> Table | None:
    if not (isinstance(document, dict) and document):
        return None
    if document.get("status") == "error" and "errorType" in document:
        raise InputError(f"this is Prometheus's refusal of a query: {document.get('error')}")
    for what, read in _READERS.items():
        with suppress(KeyError, TypeError, ValueError, AttributeError):
            table = read(document)
            notes.append(f"read as {what}")
            return table
    return None


def _table(headings: Sequence[object], rows: Iterable[Sequence[object]]) -> Table:
    texts = [[repr(x) if type(x) is float else cell_of(x) for x in row] for row in rows]
    if any(len(row) != len(headings) for row in texts):
        raise ValueError("the rows differ in length")
    columns = [[row[at] for row in texts] for at in range(len(headings))]
    return Table([cell_of(x) for x in headings], columns, np.arange(1, len(texts) + 1))


def _of_series(series: list[tuple[str, Iterable[Sequence[object]]]]) -> Table:
    """A lone series is named after its file, as a lone column is."""
    if len(series) == 1:
        return _table(["time", "value"], series[0][1])
    rows = ((name, *point) for name, points in series for point in points)
    return _table(["stream", "time", "value"], rows)


def _prometheus(document: dict[str, Any]) -> Table:
    def name_of(labels: dict[str, str]) -> str:
        others = ((key, value) for key, value in labels.items() if key != METRIC_LABEL)
        return str(Series.of(labels.get(METRIC_LABEL, ""), others, "gauge")) or "value"

    def points_of(each: dict[str, Any]) -> list[tuple[object, object]]:
        points = each.get("values") or [each["value"]]
        return [(time, None if value.endswith("Inf") else value) for time, value in points]

    found = document.get("data", document)["result"]
    return _of_series([(name_of(each["metric"]), points_of(each)) for each in found])


def _cloudwatch(document: dict[str, Any]) -> Table:
    results = document["MetricDataResults"]
    # One query may come in several pages, and several queries may share a label.
    labels = list({each["Id"]: each.get("Label") for each in results}.values())
    series: dict[str, list[Sequence[object]]] = {}
    for each in results:
        name = (
            each["Label"] if each.get("Label") and labels.count(each["Label"]) == 1 else each["Id"]
        )
        series.setdefault(name, []).extend(zip(each["Timestamps"], each["Values"], strict=True))
    return _of_series(list(series.items()))


def _split_frame(document: dict[str, Any]) -> Table:
    rows = document["data"]
    if "columns" not in document:
        return _table(["", document["name"]], zip(document["index"], rows, strict=True))
    index = document.get("index", range(len(rows)))
    return _table(["", *document["columns"]], ([x, *y] for x, y in zip(index, rows, strict=True)))


def _table_frame(document: dict[str, Any]) -> Table:
    names = [each["name"] for each in document["schema"]["fields"]]
    return _table(names, ([row[name] for name in names] for row in document["data"]))


def _frame(document: dict[str, Any]) -> Table:
    """By column, which is the default, or by index. The index has no heading."""
    kinds = {type(each) for each in document.values()}
    if kinds == {list} and not document.keys() <= {*FIELDS} - {"time", "count", "value"}:
        if any(isinstance(x, dict | list) for each in document.values() for x in each[:1]):
            raise TypeError("these are records in an envelope")
        return _table(list(document), zip(*document.values(), strict=True))
    is_by_index = column_kind(list(document)) in TIME_KINDS
    if is_by_index and dict not in kinds:
        return _table(["", "value"], document.items())
    if kinds != {dict} or document.keys() == {"values"}:
        raise TypeError("this is one record")
    inner = list(dict.fromkeys(key for each in document.values() for key in each))
    if is_by_index or (all(map(str.isdigit, document)) and not all(map(str.isdigit, inner))):
        return _table(["", *inner], ([x, *map(row.get, inner)] for x, row in document.items()))
    rows = ([x, *(column.get(x) for column in document.values())] for x in inner)
    return _table(["", *document], rows)


_READERS: dict[str, Callable[[dict[str, Any]], Table]] = {
    "a reply of Prometheus": _prometheus,
    "a reply of CloudWatch": _cloudwatch,
    "a pandas frame, split": _split_frame,
    "a pandas frame with its schema": _table_frame,
    "a pandas frame": _frame,
}
