"""Sends a file's streams to a service."""

import math
import time
from collections.abc import Iterator
from contextlib import closing
from functools import cache
from typing import Any

from tocsin.cli.flags import FileFlags
from tocsin.cli.remote import Remote, stream_path
from tocsin.cli.source import Source, load_sources
from tocsin.cli.terminal import counted, progress_bar
from tocsin.domain.errors import InputError
from tocsin.domain.settings import Settings
from tocsin.domain.times import format_time
from tocsin_detectors.arrays import Records


def send_file(flags: FileFlags, url: str, *, history: bool, flush: bool, batch_size: int) -> None:
    with closing(Remote(url)) as remote:

        @cache
        def before(name: str) -> Any:
            return remote.call("GET", stream_path(name))

        def existing(name: str) -> Settings | None:
            return before(name) and Settings.model_validate(before(name)["settings"])

        sources = load_sources(flags, time.time_ns() // 1000, existing)
        for source in sources:
            if source.earlier and not source.settings.keeps_history_of(source.earlier):
                raise InputError(
                    f"these settings would discard the history of {source.name!r}: "
                    "delete the stream first, or give another name with --stream"
                )
        query = {"wait": "true", "history": str(history).lower()}
        with progress_bar("Sending", sum(len(source.readings) for source in sources)) as advance:
            for source in sources:
                if source.settings != source.earlier:
                    remote.call("PUT", stream_path(source.name), source.settings.model_dump())
                for readings in _batches(source, batch_size, whole_bins=history):
                    rows = [_row(source.name, *reading) for reading in readings.tolist()]
                    remote.call("POST", "/v1/observations", rows, **query)
                    advance(len(rows))
                # History is flushed by the live rows that follow it.
                if flush and not history:
                    remote.call("POST", f"{stream_path(source.name)}/flush")
        for source in sources:
            print(
                _outcome(source, before(source.name), remote.call("GET", stream_path(source.name)))
            )


def _batches(source: Source, size: int, *, whole_bins: bool) -> Iterator[Records]:
    bins, start = source.settings.grid.index(source.readings["time"]), 0
    while start < len(bins):
        stop = min(start + size, len(bins))
        if whole_bins:
            stop = int(bins.searchsorted(bins[stop - 1], side="right"))
        yield source.readings[start:stop]
        start = stop


def _row(name: str, instant: int, value: float) -> dict[str, object]:
    reading = {"series": [None]} if math.isnan(value) else {"value": value}
    return {"stream": name, "time": format_time(instant), **reading}


def _outcome(source: Source, before: Any, after: Any) -> str:
    line = f"{source.name}: sent {counted(len(source.readings), 'reading')}"
    if not after:
        return f"{line}, but the stream has since been deleted"
    if late := after["late"] - (before["late"] if before else 0):
        line += f", of which {late:,} came too late for their bins (--history fills the past)"
    waiting = after["waiting_for"]
    return f"{line}; " + (f"waiting for {waiting}" if waiting else f"now {after['state']}")
