"""From a file's bytes to its records or its table, whatever is then made of them."""

import io
import zipfile
import zlib

from tocsin.domain.errors import InputError, TooLargeError
from tocsin.formats.compression import GZIP_MAGIC, gunzip
from tocsin.formats.decoding import decode_file
from tocsin.formats.files.hints import Columns
from tocsin.formats.files.replies import table_of_document
from tocsin.formats.rows.assembly import Causes
from tocsin.formats.rows.json_records import JSON_START, NumberedRecords, split_records
from tocsin.formats.tables.delimited import Sheet, split_rows
from tocsin.formats.tables.logs import table_of_log
from tocsin.formats.tables.table import Table, table_of_file, table_of_records
from tocsin.formats.tables.workbooks import (
    OLD_EXCEL_MAGIC,
    PARQUET_MAGIC,
    check_extent,
    is_workbook,
    sheet_of_workbook,
    table_of_parquet,
)

_ZIP_MAGIC = b"PK\x03\x04"
# A small file may unpack to the first of these, and a larger one to so many times its size.
_UNPACKED_BYTES, _GROWTH = (64 << 20, 2 << 30), 100


def open_file(
    data: bytes, asked: Columns, causes: Causes, notes: list[str]
) -> NumberedRecords | Table:
    most, data = _most_unpacked(data), _unpacked(data)
    if data.startswith(PARQUET_MAGIC) and data.endswith(PARQUET_MAGIC):
        return table_of_parquet(data, most, notes)
    if data.startswith((_ZIP_MAGIC, OLD_EXCEL_MAGIC)):
        return _table_of(sheet_of_workbook(data, asked.sheet, notes), causes, notes)
    return open_text(decode_file(data, notes, asked.encoding), causes, notes)


def text_of(data: bytes, encoding: str | None, notes: list[str]) -> str:
    return decode_file(_unpacked(data), notes, encoding)


def open_text(text: str, causes: Causes, notes: list[str]) -> NumberedRecords | Table:
    if log := table_of_log(text, causes, notes):
        return log
    if JSON_START.match(text):
        records = split_records(text, causes)
        is_document = len(records) == 1 and not text.lstrip().startswith("[")
        return (is_document and table_of_document(records[0][1], notes)) or _unwrap(records)
    # A no-break space in a name would start a second stream that looks the same.
    return _table_of(split_rows(text.replace("\u00a0", " ")), causes, notes)


def _table_of(sheet: Sheet, causes: Causes, notes: list[str]) -> Table:
    if not sheet.rows:
        raise InputError("the file is empty")
    return table_of_file(sheet, causes, notes)


def _most_unpacked(data: bytes) -> int:
    return min(max(_GROWTH * len(data), _UNPACKED_BYTES[0]), _UNPACKED_BYTES[1])


def _unpacked(data: bytes) -> bytes:
    most = _most_unpacked(data)
    try:
        data = gunzip(data, most) if data.startswith(GZIP_MAGIC) else data
        return _unzipped(data, most) if data.startswith(_ZIP_MAGIC) else data
    except TooLargeError as error:
        raise TooLargeError(f"{error}: if that is right, unpack it or save it as CSV") from None


def _unzipped(data: bytes, most: int) -> bytes:
    """An archive's one file, or a workbook as it is, once it is known to be within the limits."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [
                x for x in archive.infolist() if not (x.is_dir() or "__MACOSX" in x.filename)
            ]
            if sum(each.file_size for each in members) > most:
                raise TooLargeError(f"the zip data unpacks to more than {most:,} bytes")
            is_book = is_workbook(archive.namelist())
            if not (is_book or len(members) == 1):
                raise InputError("this is not an Excel workbook, or a zip archive of one file")
            for each in members:
                with archive.open(each) as member:
                    content = member.read(each.file_size + 1)  # A false size fails its checksum.
                if is_book:
                    check_extent(content)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise InputError(f"the workbook or zip archive is damaged or locked: {error}") from None
    if is_book:
        return data
    return _unzipped(content, most - len(content)) if content.startswith(_ZIP_MAGIC) else content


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
