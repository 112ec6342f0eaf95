"""Fills one stream's past from a PromQL expression, and reports on any backfill."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from tocsin.cli.backfill.prometheus import MOST_STEPS, Prometheus
from tocsin.cli.escaping import as_text
from tocsin.cli.known import known_settings
from tocsin.cli.terminal import counted, progress_bar
from tocsin.client.remote import Remote, stream_path
from tocsin.domain.errors import InputError
from tocsin.domain.input.observations import name_problem
from tocsin.domain.settings.rules import settings_for
from tocsin.domain.settings.streams import Settings, SettingsChange, resolve_settings
from tocsin.domain.times import format_time, parse_time
from tocsin_detectors.durations import DAY, MILLISECOND, MINUTE, parse_duration

# A scrape's samples are stored some time after the time that they bear.
_SETTLING = MINUTE


@dataclass(frozen=True)
class Period:
    start: int
    stop: int
    reaches_present: bool

    @classmethod
    def of(cls, since: str, until: str | None) -> Self:
        now = time.time_ns() // 1000
        stop = min(_instant("--until", until, now), now) if until else now - _SETTLING
        if (start := _instant("--since", since, now)) >= stop:
            raise InputError(f"--since must be before --until, which is {format_time(stop)}")
        return cls(start - start % MILLISECOND, stop - stop % MILLISECOND, not until)

    def lacks(self, what: str) -> InputError:
        times = f"from {format_time(self.start)} to {format_time(self.stop)}"
        return InputError(f"Prometheus has no {what} {times}")


def _instant(flag: str, text: str, now: int) -> int:
    with suppress(ValueError):
        return parse_time(text)
    with suppress(ValueError):
        return max(now - parse_duration(text), 0)
    raise InputError(f"{flag} takes a duration such as 2w, RFC 3339 or Unix seconds, not {text!r}")


def fill_from_expression(
    source: Prometheus,
    remote: Remote,
    expression: str,
    period: Period,
    name: str,
    change: SettingsChange,
) -> dict[str, int]:
    """Each bin gets the expression's value at its end. Returns how many did, by stream."""
    settings, stored = _settings_of(remote, name, change)
    grid, sent = settings.grid, 0
    bins = range(grid.bin_at(period.start - 1) + 1, grid.bin_at(period.stop))[-settings.kept_bins :]
    # Days and months differ in length, so no one step fits them.
    starts = range(0, len(bins), MOST_STEPS if grid.width < DAY else 1)
    rows: list[dict[str, object]] = []
    with progress_bar("Reading", len(starts)) as advance:
        for part in (bins[at : at + starts.step] for at in starts):
            ends = grid.start_of(part.start + 1), grid.start_of(part.stop)
            for end, value in source.evaluate(expression, *ends, grid.width).items():
                if math.isfinite(value):
                    start = format_time(grid.start_of(grid.bin_at(end - 1)))
                    rows.append({"stream": name, "time": start, "value": value})
            advance(1)
    if not rows:
        raise period.lacks(f"value of {expression!r}")
    if settings != stored:
        remote.call("PUT", stream_path(name), settings.model_dump())
    while sent < len(rows):
        batch = rows[sent : (sent := sent + MOST_STEPS)]
        wait = str(sent >= len(rows)).lower()
        remote.call("POST", "/v1/observations", batch, history="true", wait=wait)
    return {name: len(rows)}


def _settings_of(
    remote: Remote, name: str, change: SettingsChange
) -> tuple[Settings, Settings | None]:
    """Those that the stream is to have, and those that it has."""
    if problem := name_problem(name):
        raise InputError(problem)
    stored = known_settings(remote, name, remote.call("GET", stream_path(name)))
    if isinstance(stored, SettingsChange):
        return settings_for("value", change.over(stored)), None
    if not (settings := resolve_settings(change, stored)).keeps_history_of(stored):
        raise InputError(f"these settings would discard the history of {name!r}: delete it first")
    return settings, stored


def report(remote: Remote, sent: Mapping[str, int]) -> None:
    for name, count in sorted(sent.items()):
        if status := remote.call("GET", stream_path(name)):
            waiting = status["waiting_for"]
            state = f"waiting for {waiting}" if waiting else f"now {status['state']}"
            print(as_text(f"{name}: sent {counted(count, 'sample')}; {state}"))
