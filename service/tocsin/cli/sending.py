"""Sends a file's streams to a service."""

import time
from collections.abc import Iterator
from contextlib import closing
from functools import cache
from typing import Any

from tocsin.cli.escaping import as_text
from tocsin.cli.flags import FileFlags
from tocsin.cli.request_rows import rows_of
from tocsin.cli.source import Source, load_sources
from tocsin.cli.terminal import counted, progress_bar
from tocsin.client.remote import Remote, stream_path
from tocsin.domain.errors import InputError
from tocsin.domain.settings import Settings, SettingsChange
from tocsin.domain.times import parse_time


def send_file(
    flags: FileFlags, url: str, token: str | None, *, history: bool, flush: bool, batch_size: int
) -> None:
    with closing(Remote(url, token)) as remote:

        @cache
        def before(name: str) -> Any:
            return remote.call("GET", stream_path(name))

        @cache
        def known(name: str) -> Settings | SettingsChange:
            if before(name):
                return Settings.model_validate(before(name)["settings"])
            return SettingsChange.parse(remote.call("GET", stream_path(name, "rules")) or {})

        whole = load_sources(flags, time.time_ns() // 1000, known)
        sources = whole if history else [_unsent(each, before(each.name)) for each in whole]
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
                for batch in _batches(source, batch_size, whole_bins=history):
                    remote.call("POST", "/v1/observations", rows_of(batch), **query)
                    advance(len(batch.readings))
                # History is flushed by the live rows that follow it.
                if flush and not history:
                    remote.call("POST", f"{stream_path(source.name)}/flush")
        for source, read in zip(sources, whole, strict=True):
            after = remote.call("GET", stream_path(source.name))
            print(as_text(_outcome(source, len(read.readings), before(source.name), after)))


def _unsent(source: Source, status: Any) -> Source:
    """Only what is newer than the stream, so that sending a file again counts nothing twice."""
    if not (status and status["newest"]):
        return source
    sent = source.readings["time"].searchsorted(parse_time(status["newest"]), side="right")
    return source.part(slice(sent, None))


def _batches(source: Source, size: int, *, whole_bins: bool) -> Iterator[Source]:
    """Readings with the same time, or in the same bin, stay together."""
    times, start = source.readings["time"].copy(), 0
    groups = source.settings.grid.index(times) if whole_bins else times
    while start < len(groups):
        stop = int(groups.searchsorted(groups[min(start + size, len(groups)) - 1], side="right"))
        yield source.part(slice(start, stop))
        start = stop


def _outcome(source: Source, read: int, before: Any, after: Any) -> str:
    line = f"{source.name}: sent {counted(len(source.readings), 'reading')}"
    if skipped := read - len(source.readings):
        line += f" and skipped {skipped:,} no newer than its newest (--history fills the past)"
    if not after:
        return f"{line}, but the stream has since been deleted"
    if late := after["late"] - (before["late"] if before else 0):
        line += f", of which {late:,} came too late for their bins (--history fills the past)"
    waiting = after["waiting_for"]
    return f"{line}; " + (f"waiting for {waiting}" if waiting else f"now {after['state']}")
