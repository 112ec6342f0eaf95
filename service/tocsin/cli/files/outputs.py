"""The files that `scan` writes beside its alarms."""

import csv
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tocsin.domain.errors import InputError
from tocsin.domain.log.history import VERDICT_COLUMNS
from tocsin.domain.settings.streams import Settings
from tocsin.domain.times import format_time
from tocsin_detectors.arrays import Records

_COLUMNS = ("observed", *VERDICT_COLUMNS)
_FORMULA_STARTS = ("=", "+", "-", "@")


@contextmanager
def reserved(path: Path, what: str, scanned: Path) -> Iterator[None]:
    """Refuses a path that cannot be written. If the scan fails, the path is left as it was."""
    with writing(path, what):
        existed = path.exists()
        if existed and scanned.exists() and path.samefile(scanned):
            raise InputError(f"the {what} would overwrite {scanned}, which is to be scanned")
        path.open("ab").close()
    try:
        yield
    finally:
        if not existed and path.exists() and not path.stat().st_size:
            path.unlink()


@contextmanager
def writing(path: Path, what: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write the {what} to {path}: {error.strerror}") from None


class Scores:
    """Each bin's verdict as CSV. A cell is empty where the bin is missing or was not judged."""

    def __init__(self, path: Path) -> None:
        self._path, self._is_begun = path, False

    def add(self, name: str, settings: Settings, history: Records) -> None:
        # A spreadsheet would run such a name as a formula.
        name = f"'{name}" if name.startswith(_FORMULA_STARTS) else name
        times = map(format_time, settings.grid.start(history["index"].copy()))
        mode = "a" if self._is_begun else "w"
        with writing(self._path, "scores"), self._path.open(mode, encoding="utf-8") as file:
            rows = csv.writer(file, lineterminator="\n")
            if not self._is_begun:
                rows.writerow(("stream", "time", *_COLUMNS))
            for time, values in zip(times, history[list(_COLUMNS)].tolist(), strict=True):
                rows.writerow((name, time, *("" if math.isnan(x) else x for x in values)))
        self._is_begun = True
