"""The `tocsin` command.

It may use any package, but imports each only when a command runs, so that help is quick.
"""

import io
import sys

import typer

from tocsin.cli.commands import COMMANDS
from tocsin.cli.escaping import as_text
from tocsin.domain.errors import TocsinError

app = typer.Typer(
    help="Streaming anomaly detection with few, explained alarms.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in COMMANDS:
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"tocsin {version('tocsin')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, help="Show the version."
    ),
) -> None:
    pass


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A terminal may not have a name's letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="tocsin")
    except TocsinError as error:
        sys.exit(as_text(f"tocsin: {error}"))
