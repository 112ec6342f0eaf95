"""From a file's bytes to its records or its table, whatever is then made of them."""

from tocsin.domain.errors import InputError
from tocsin.formats.compression import GZIP_MAGIC, gunzip
from tocsin.formats.decoding import decode_file
from tocsin.formats.rows.assembly import Causes
from tocsin.formats.rows.json_records import JSON_START, NumberedRecords, split_records
from tocsin.formats.tables.delimited import split_rows
from tocsin.formats.tables.logs import table_of_log
from tocsin.formats.tables.table import Table, table_of_file, table_of_records

_LARGEST_UNPACKED = 2 << 30


def open_file(
    data: bytes, encoding: str | None, causes: Causes, notes: list[str]
) -> NumberedRecords | Table:
    return open_text(text_of(data, encoding, notes), causes, notes)


def text_of(data: bytes, encoding: str | None, notes: list[str]) -> str:
    if data.startswith(GZIP_MAGIC):
        data = gunzip(data, _LARGEST_UNPACKED)
    return decode_file(data, notes, encoding)


def open_text(text: str, causes: Causes, notes: list[str]) -> NumberedRecords | Table:
    if log := table_of_log(text, causes, notes):
        return log
    if JSON_START.match(text):
        return _unwrap(split_records(text, causes))
    # A no-break space in a name would start a second stream that looks the same.
    sheet = split_rows(text.replace("\u00a0", " "))
    if not sheet.rows:
        raise InputError("the file is empty")
    return table_of_file(sheet, causes, notes)


def as_table(content: NumberedRecords | Table, causes: Causes) -> Table:
    """A table with at least one cell."""
    table = content if isinstance(content, Table) else table_of_records(content, causes)
    if not len(table.lines) or not table.columns:
        line = min(causes, default=None)
        raise InputError(f"line {line}: {causes[line]}" if line else "the file has no rows of data")
    return table


def _unwrap(records: NumberedRecords) -> NumberedRecords:
    """Web APIs put their records in an envelope such as {"data": [...]}."""
    if len(records) == 1 and isinstance(envelope := records[0][1], dict):
        lists = [each for each in envelope.values() if isinstance(each, list) and each]
        if len(lists) == 1 and isinstance(lists[0][0], dict):
            return list(enumerate(lists[0], 1))
    return records
