"""tocsin rank."""

from typing import Annotated, Literal

from typer import Option

from tocsin.cli import flags


def rank(
    file: flags.File,
    ignore: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A column to leave out. Repeatable.")
    ] = None,
    output: Annotated[
        Literal["table", "json"], Option("--format", help="json is one row a line.")
    ] = "table",
    partial: flags.Partial = False,
    missing: flags.Missing = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
) -> None:
    """List the rows of any table, the most unusual first."""
    from tocsin.cli.files.ranking import rank_file
    from tocsin.formats.files.hints import Columns

    asked = Columns(missing=tuple(missing or ()), decimal=decimal, encoding=encoding, sheet=sheet)
    rank_file(file, ignore or [], asked, partial=partial, output=output)
