"""Runs data through the same code as `tocsin scan`."""

import io
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from tocsin.cli.files.scanning import scan_sources
from tocsin.cli.files.sources import Source, load_sources
from tocsin.cli.flags import FileFlags
from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.settings.streams import SettingsChange, resolve_settings


def data_folder() -> Path:
    return Path(
        os.environ.get("TOCSIN_DATA") or sys.exit("set TOCSIN_DATA to the folder of real data")
    )


def load(file: Path, *assignments: str, missing: list[str] | None = None) -> list[Source]:
    with redirect_stderr(io.StringIO()):  # It says how it has read each column.
        return load_sources(FileFlags(file, assignments=list(assignments), missing=missing))


def scan(source: Source, *, hindsight: bool = False, **settings: object) -> list[Alarm]:
    """The alarms, less the silent ones."""
    chosen = resolve_settings(SettingsChange.parse(settings), source.settings)
    alarms = scan_sources([replace(source, settings=chosen)], hindsight)
    return [alarm for alarm in alarms if alarm.direction != "silent"]


def in_parallel(work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(work, items))


def print_reports(package: str, modules: list[str]) -> None:
    """Of the modules or folders that the command line names, or else of these."""
    for name in sys.argv[1:] or modules:
        module = import_module(f"{package}.{name}")
        if hasattr(module, "__path__"):
            module = import_module(f"{package}.{name}.report")
        print(f"## {name}\n\n{module.report()}\n", flush=True)


def table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [heading, ["---"] * len(heading), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
