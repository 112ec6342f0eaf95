"""Excel workbooks and Parquet files, as the text that their CSV export would hold."""

import io
import re
import zipfile
from datetime import date, datetime, time, timedelta

import numpy as np

from tocsin.domain.errors import InputError, TooLargeError
from tocsin.formats.quoting import list_briefly, quote
from tocsin.formats.tables.delimited import Sheet
from tocsin.formats.tables.table import Table

OLD_EXCEL_MAGIC, PARQUET_MAGIC = b"\xd0\xcf\x11\xe0", b"PAR1"
# Each cell becomes an object, however little room it takes in the file.
MOST_CELLS = 20_000_000
_CELL_NAME = re.compile(rb"""\br=["']([A-Z]{1,3})([0-9]{1,9})["']""")
_ROWS_AT_ONCE, _HALF_A_MILLISECOND = 65_536, timedelta(microseconds=500)


def is_workbook(members: list[str]) -> bool:
    return "xl/workbook.xml" in members


def check_extent(member: bytes) -> None:
    """The reader makes room for the whole rectangle, even if one stray cell is far away."""
    if names := _CELL_NAME.findall(member):
        letters = max({column for column, _ in names}, key=lambda each: (len(each), each))
        columns = sum((x - 64) * 26**at for at, x in enumerate(reversed(letters)))
        _check_cells(columns * max(int(row) for _, row in names))


def sheet_of_workbook(data: bytes, wanted: str | None, notes: list[str]) -> Sheet:
    """The sheet of that name, or else the longest that is visible."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [x.name for x in book.sheets_metadata if x.visible == SheetVisibleEnum.Visible]
        if wanted is not None and wanted not in book.sheet_names:
            there = list_briefly([quote(each) for each in book.sheet_names])
            raise InputError(f"--sheet: there is no sheet {quote(wanted)}, only {there}")
        sheets = map(book.get_sheet_by_name, [wanted] if wanted else names or book.sheet_names)
        sheet = max(sheets, key=lambda each: each.height)
        rows = sheet.to_python(skip_empty_area=False)
    except (CalamineError, ValueError, OverflowError, zipfile.BadZipFile) as error:
        raise InputError(f"the workbook cannot be read: {error}") from None
    notes.append(f"sheet: {quote(sheet.name)}" + " (see --sheet)" * (len(names) > 1))
    margin = sheet.start[1] if sheet.start else 0
    return Sheet.of(enumerate(([*map(_text_of, row[margin:])] for row in rows), 1), ",")


def _text_of(cell: object) -> str:
    if isinstance(cell, datetime):  # A time is kept as a fraction of a day, which is not exact.
        return (cell + _HALF_A_MILLISECOND).isoformat(" ", "milliseconds").removesuffix(".000")
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else repr(cell)
    return str(cell).replace("\u00a0", " ").strip()


def table_of_parquet(data: bytes, most_bytes: int, notes: list[str]) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        fields = [each for each in file.schema_arrow if not pa.types.is_nested(each.type)]
        headings, facts = [each.name for each in fields], file.metadata
        _check_cells(facts.num_rows * len(fields))
        size = sum(facts.row_group(at).total_byte_size for at in range(facts.num_row_groups))
        columns: list[list[str]] = [[] for _ in fields]
        # As dictionaries, a long text that many rows share is unpacked once.
        file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=headings)
        if size > most_bytes:
            raise TooLargeError(f"the Parquet file unpacks to more than {most_bytes:,} bytes")
        for batch in file.iter_batches(_ROWS_AT_ONCE, columns=headings):
            for cells, column in zip(columns, batch.columns, strict=True):
                coded = column.dictionary_encode()
                texts = [*(x.strip() for x in coded.dictionary.cast(pa.string()).to_pylist()), ""]
                cells += map(texts.__getitem__, coded.indices.fill_null(len(texts) - 1).to_pylist())
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"the Parquet file cannot be read: {error}") from None
    if len(fields) < len(file.schema_arrow):
        notes.append("columns of lists or records were left out")
    headings = ["" if each.startswith("__index_level_") else each for each in headings]
    return Table(headings, columns, np.arange(1, facts.num_rows + 1))


def _check_cells(count: int) -> None:
    if count > MOST_CELLS:
        raise TooLargeError(f"the table spans {count:,} cells, and at most {MOST_CELLS:,} are read")
