"""The times during which a stream neither alarms nor learns."""

import re
from datetime import date, timedelta
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from tocsin.domain.times import parse_time
from tocsin_detectors.arrays import Bools, Ints
from tocsin_detectors.durations import DAY
from tocsin_detectors.grid import Grid
from tocsin_detectors.zones import from_wall, to_wall

_FIRST_DAY = date(1970, 1, 1)
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_HAS_OFFSET = re.compile(r".*[T ].*(Z|[+-][\d:]+)|-?[\d.]+", re.IGNORECASE)


@lru_cache(maxsize=1024)
def _holidays_in(region: str, year: int) -> tuple[int, ...]:
    """As days since 1970."""
    import holidays  # Slow to load, and few streams need it.

    country, _, subdivision = region.partition("-")
    try:
        found = holidays.country_holidays(country, subdiv=subdivision or None, years=year)
    except (NotImplementedError, AttributeError, TypeError):
        raise ValueError(
            f"{region!r} has no known holidays: use an ISO 3166 code such as US or DE-BY"
        ) from None
    return tuple((day - _FIRST_DAY).days for day in found)


def _known_region(region: str) -> str:
    region = region.strip().upper()
    if not re.fullmatch(r"[A-Z]{2,3}(-[A-Z0-9]{1,3})?", region):
        raise ValueError(f"{region!r} is not an ISO 3166 code such as US or DE-BY")
    _holidays_in(region, 2020)
    return region


def _as_time_text(given: object) -> object:
    """YAML reads dates and times as objects."""
    if isinstance(given, date):
        return given.isoformat()
    return str(given) if isinstance(given, int | float) else given


def _known_time(text: str) -> str:
    parse_time(text)
    return text


def _as_list(given: object) -> object:
    return given.split(",") if isinstance(given, str) else given


_Time = Annotated[str, BeforeValidator(_as_time_text), AfterValidator(_known_time)]
_Regions = Annotated[list[Annotated[str, AfterValidator(_known_region)]], BeforeValidator(_as_list)]


class Window(BaseModel):
    """Times with no offset are in the stream's zone. An `end` that is a date includes that day."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    start: _Time
    end: _Time

    @model_validator(mode="after")
    def _runs_forwards(self) -> Self:
        start, end = self.instants("UTC")
        if end <= start:
            raise ValueError(f"the window ends at {self.end}, which is not after its start")
        return self

    def instants(self, timezone: str) -> tuple[int, int]:
        def instant(text: str, later: int) -> int:
            time = parse_time(text) + later
            return (
                time
                if _HAS_OFFSET.fullmatch(text)
                else int(from_wall(np.array([time]), timezone)[0])
            )

        return instant(self.start, 0), instant(self.end, DAY if _DATE.fullmatch(self.end) else 0)


class Calendar(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    holidays: _Regions = Field([], max_length=32, description="Countries or regions, as in DE-BY.")
    windows: list[Window] = Field([], max_length=1000)

    def excludes(self, grid: Grid, index: Ints) -> Bools:
        """Which bins overlap a window, or lie in a holiday."""
        excluded = np.zeros(len(index), bool)
        if not (len(index) and (self.holidays or self.windows)):
            return excluded
        starts, ends = grid.start(index), grid.start(index + 1)
        for window in self.windows:
            start, end = window.instants(grid.timezone)
            excluded |= (starts < end) & (ends > start)
        # Most months hold a holiday, so bins longer than a day are left alone.
        if self.holidays and grid.width <= DAY:
            days = to_wall((starts + ends) // 2, grid.timezone) // DAY
            first, last = (_FIRST_DAY + timedelta(int(day)) for day in (days.min(), days.max()))
            for region in self.holidays:
                for year in range(first.year, last.year + 1):
                    excluded |= np.isin(days, _holidays_in(region, year))
        return excluded
