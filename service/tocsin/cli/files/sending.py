"""Sends a file's streams to a service, as the fewest observations that it reads back exactly."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import cache
from itertools import pairwise
from typing import Any

import httpx
import numpy as np

from tocsin.cli.escaping import as_text
from tocsin.cli.files.flows import FlowFile, load_flows, rows_of_flows
from tocsin.cli.files.sources import Source, load_sources, note_unfinished
from tocsin.cli.flags import FileFlags
from tocsin.cli.known import known_settings
from tocsin.cli.terminal import counted, note, progress_bar
from tocsin.client.remote import Remote, stream_path
from tocsin.domain.errors import InputError
from tocsin.domain.input.links import LAYER, Links
from tocsin.domain.settings.streams import Settings, SettingsChange
from tocsin.domain.times import format_time, parse_time
from tocsin_detectors.traffic import KEY_FIELDS, NONE

Row = dict[str, object]
_INCIDENTS_SAID = 10


def rows_of(source: Source) -> list[Row]:
    times = source.readings["time"].tolist()
    values = [None if math.isnan(x) else x for x in source.readings["value"].tolist()]
    if source.links is None:
        found = _series(source, values)
    elif source.is_paired:
        found = _ratios(values)
    elif source.settings.has_features and not source.settings.sums_edges:
        found = _vectors(source.links, times, values)
    else:
        found = _keyed(source.links, values)
    return [{"stream": source.name, "time": format_time(times[at])} | row for at, row in found]


def _numbers(values: list[float | None]) -> Row:
    if len(values) == 1 and values[0] is not None:
        return {"value": values[0]}
    return {"series": [int(x) if x is not None and x.is_integer() else x for x in values]}


def _series(source: Source, values: list[float | None]) -> Iterator[tuple[int, Row]]:
    """A reading at the very start of the next bin continues a series."""
    times, grid = source.readings["time"].copy(), source.settings.grid
    breaks = np.flatnonzero(times[1:] != grid.start(grid.index(times[:-1]) + 1)) + 1
    for start, stop in pairwise([0, *breaks.tolist(), len(times)]):
        yield start, _numbers(values[start:stop])


def _ratios(values: list[float | None]) -> Iterator[tuple[int, Row]]:
    """No row can spell a null with its `of`, so those are left out."""
    for at in range(0, len(values), 2):
        if values[at] is not None:
            yield at, {"value": values[at], "of": values[at + 1]}


def _vectors(
    links: Links, times: list[int], values: list[float | None]
) -> Iterator[tuple[int, Row]]:
    start, vector = 0, dict[str, float | None]()
    for at, place in enumerate(links.keys[:, LAYER].tolist()):
        if times[at] != times[start] or links.names[place] in vector:
            yield start, {"values": vector}
            start, vector = at, {}
        vector[links.names[place]] = values[at]
    yield start, {"values": vector}


def _keyed(links: Links, values: list[float | None]) -> Iterator[tuple[int, Row]]:
    for at, key in enumerate(links.keys.tolist()):
        named = zip(KEY_FIELDS, key, strict=True)
        row = {field: links.names[place] for field, place in named if place != NONE}
        yield at, _numbers([values[at]]) | row


def send_file(
    flags: FileFlags, url: str, token: str | None, *, history: bool, flush: bool, batch_size: int
) -> None:
    with closing(Remote(url, token)) as remote:

        @cache
        def before(name: str) -> Any:
            return remote.call("GET", stream_path(name))

        @cache
        def known(name: str) -> Settings | SettingsChange:
            return known_settings(remote, name, before(name))

        cursor = _incident_cursor(remote)
        if flags.flows:
            file = load_flows(flags, known)
            _send_flows(remote, file, before, history=history, flush=flush, batch_size=batch_size)
            _say_incidents(remote, cursor or "", set(file.settings), url)
            return
        whole = load_sources(flags, time.time_ns() // 1000, known)
        sources = whole if history else [_unsent(each, before(each.name)) for each in whole]
        for source in sources:
            if source.earlier and not source.settings.keeps_history_of(source.earlier):
                raise InputError(
                    f"these settings would discard the history of {source.name!r}: "
                    "delete the stream first, or give another name with --stream"
                )
        query = {"wait": "true", "history": str(history).lower()}
        # History is flushed by the live rows that follow it, and so is an unfinished bin.
        finished = note_unfinished(whole) if flush and not history else []
        to_flush = {x.name for x, y in zip(whole, finished, strict=False) if x is y}
        for source in sources:  # All first, so that a group is whole before its first alarm.
            if source.settings != source.earlier:
                remote.call("PUT", stream_path(source.name), source.settings.model_dump())
        with progress_bar("Sending", sum(len(source.readings) for source in sources)) as advance:
            for source in sources:
                for batch in _batches(source, batch_size, whole_bins=history):
                    remote.call("POST", "/v1/observations", rows_of(batch), **query)
                    advance(len(batch.readings))
                if source.name in to_flush:
                    remote.call("POST", f"{stream_path(source.name)}/flush")
        for source, read in zip(sources, whole, strict=True):
            after = remote.call("GET", stream_path(source.name))
            print(as_text(_outcome(source, read.size, before(source.name), after)))
        if cursor is not None:
            _say_incidents(remote, cursor, {each.name for each in sources}, url)


def _send_flows(
    remote: Remote,
    file: FlowFile,
    before: Callable[[str], Any],
    *,
    history: bool,
    flush: bool,
    batch_size: int,
) -> None:
    """The service is sent all of them, as late records are usual."""
    for name, settings in file.settings.items():
        if (
            not before(name)
            or Settings.model_validate(before(name)["settings"]).text != settings.text
        ):
            remote.call("PUT", stream_path(name), settings.model_dump())
    query = {"stream": file.source, "wait": "true", "history": str(history).lower()}
    starts, late, start = file.flows.records["start"], 0, 0
    with progress_bar("Sending", len(starts)) as advance:
        while start < len(starts):
            stop = int(
                starts.searchsorted(starts[min(start + batch_size, len(starts)) - 1], "right")
            )
            rows = rows_of_flows(file.flows[start:stop])
            late += remote.call("POST", "/v1/flows", rows, **query).get("late", 0)
            advance(stop - start)
            start = stop
    for name in file.settings if flush and not history else ():
        remote.call("POST", f"{stream_path(name)}/flush")
    line = f"{file.source}: sent {counted(len(starts), 'flow record')}"
    print(as_text(line + f", of which {late:,} were sent before or are too old" * bool(late)))


def _incident_cursor(remote: Remote) -> str | None:
    """None if the service is too old to have incidents."""
    page = remote.call("GET", "/v1/incidents/events", cursor="now")
    return str(page["next"]) if page else None


def _say_incidents(remote: Remote, cursor: str, names: set[str], url: str) -> None:
    ids: dict[str, None] = {}
    while (page := remote.call("GET", "/v1/incidents/events", cursor=cursor))["events"]:
        ids |= {each["id"]: None for each in page["events"] if names.intersection(each["streams"])}
        cursor = page["next"]
    found = filter(None, (remote.call("GET", f"/v1/incidents/{each}") for each in ids))
    raised = sorted((x for x in found if not x.get("withdrawn")), key=lambda x: x["raised"])
    page_url = (
        f"{httpx.URL(url if '://' in url else f'http://{url}').copy_with(userinfo=b'')}".rstrip("/")
    )
    for each in raised[-_INCIDENTS_SAID:]:
        note(f"{each['raised']}  {each['summary']}  {page_url}/#/incidents/{each['id']}")
    if raised:
        note(f"raised {counted(len(raised), 'incident')}: {page_url}/#/incidents")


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
    line = f"{source.name}: sent {counted(source.size, 'reading')}"
    if skipped := read - source.size:
        line += f" and skipped {skipped:,} no newer than its newest (--history fills the past)"
    if not after:
        return f"{line}, but the stream has since been deleted"
    if late := after["late"] - (before["late"] if before else 0):
        line += f", of which {late:,} came too late for their bins (--history fills the past)"
    waiting = after["waiting_for"]
    return f"{line}; " + (f"waiting for {waiting}" if waiting else f"now {after['state']}")
