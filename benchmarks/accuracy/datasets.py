"""The known events of the public data sets."""

import csv
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from tocsin_detectors.durations import DAY, MINUTE, SECOND

# Game days on which the sensor was down.
_NO_DATA = {"06/27/05", "06/28/05", "09/10/05"}


@dataclass(frozen=True)
class Event:
    """An alarm finds the event if it overlaps this window."""

    first: int
    last: int
    size: float = 0.0


def _time(day: str, clock: str) -> int:
    moment = datetime.strptime(f"{day} {clock}", "%m/%d/%y %H:%M:%S").replace(tzinfo=UTC)
    return int(moment.timestamp()) * SECOND


def _rows(file: Path) -> list[list[str]]:
    return list(csv.reader(file.read_text(encoding="latin-1").split("\n")))


def dodgers_games(data: Path, *, live: bool) -> list[Event]:
    """From 30 minutes before a game's end to 90 after. A live run has 14 days to learn."""
    counted_from = _time("04/10/05", "00:00:00") + 14 * DAY * live
    games = [row for row in _rows(data / "dodgers" / "Dodgers.events") if row]
    ends = [(_time(row[0], row[2]), float(row[3])) for row in games if row[0] not in _NO_DATA]
    return [
        Event(end - 30 * MINUTE, end + 90 * MINUTE, attendance)
        for end, attendance in ends
        if end >= counted_from
    ]


def calit2_events(data: Path) -> list[Event]:
    """From 30 minutes before an event's start to 60 after its end."""
    return [
        Event(_time(day, start) - 30 * MINUTE, _time(day, end) + 60 * MINUTE)
        for day, start, end, *_ in filter(None, _rows(data / "calit2" / "CalIt2.events"))
    ]
