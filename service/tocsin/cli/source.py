"""From a file and its flags to streams with settings and readings, for `scan` and `send`."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec

from tocsin.cli.flags import FileFlags
from tocsin.cli.terminal import counted, note
from tocsin.domain.admission import admit
from tocsin.domain.errors import InputError, RowsError
from tocsin.domain.links import Links
from tocsin.domain.observations import name_problem
from tocsin.domain.rules import settings_for
from tocsin.domain.settings import Settings, SettingsChange, resolve_settings
from tocsin.formats.files import Columns, Reading, read_file
from tocsin_detectors.arrays import Records

_STREAMS_NOTED = 8


@dataclass(frozen=True)
class Source:
    name: str
    settings: Settings
    earlier: Settings | None  # what the stream has now, if it exists
    readings: Records
    links: Links | None = None

    def part(self, chosen: slice) -> "Source":
        links = self.links[chosen] if self.links and self.settings.is_network else None
        return replace(self, readings=self.readings[chosen], links=links)


def load_sources(
    flags: FileFlags,
    now: int | None = None,
    known: Callable[[str], Settings | SettingsChange] = lambda name: SettingsChange(),
) -> list[Source]:
    """`known` gives a stream's settings if it exists, else those that a rule has for it.

    The flags override those, and those override what is found from the file.
    """
    change, data = parse_change(flags), _read(flags.file)
    reading = _parse(data, flags, change.timezone or "UTC")
    zones = {known(name).timezone or "UTC" for name in reading.observations.names}
    if not change.timezone and zones - {"UTC"}:
        if len(zones) > 1:
            raise InputError("these streams have different time zones: send them one at a time")
        reading = _parse(data, flags, zones.pop())
    for line in reading.notes:
        note(line)

    observations, settings, earlier = reading.observations, [], {}
    for name, shape in zip(observations.names, observations.shapes, strict=True):
        if isinstance(before := known(name), Settings):
            earlier[name] = before
            settings.append(resolve_settings(change, before))
        else:
            gaps = "zero" if reading.events else None
            found = {
                "interval": reading.interval,
                "labels": observations.labels.get(name),
                "gaps": gaps,
            }
            settings.append(
                settings_for(shape, change.over(before).over(SettingsChange.parse(found)))
            )
    admitted = admit(observations, settings, now)
    if admitted.problems:
        refusal = RowsError(admitted.problems)
        if not flags.partial:
            raise InputError(f"{refusal} (--missing names a marker; --partial skips bad rows)")
        note(f"skipped {counted(len(admitted.problems), 'bad row')}: {refusal}")
    spans = zip(admitted.sizes.cumsum(), admitted.sizes, strict=True)
    sources = [
        Source(name, chosen, earlier.get(name), admitted.readings, admitted.links).part(
            slice(stop - size, stop)
        )
        for name, chosen, (stop, size) in zip(observations.names, settings, spans, strict=True)
        if size
    ]
    if not sources:
        raise InputError("the file has no readings")
    _note_choices(sources)
    return sources


def parse_change(flags: FileFlags) -> SettingsChange:
    given: dict[str, Any] = {}
    for assignment in flags.assignments or ():
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, not {assignment!r}")
        group, dot, member = key.partition(".")
        value = _json_or_text(text) if group in ("options", "calendar") or key == "labels" else text
        if dot and isinstance(given.setdefault(group, {}), dict):
            given[group][member] = value
        else:
            given[key] = value
    named = {"detector": flags.detector, "interval": flags.interval}
    return SettingsChange.parse(given | {key: value for key, value in named.items() if value})


def _json_or_text(text: str) -> object:
    try:
        return msgspec.json.decode(text)
    except msgspec.DecodeError:
        return text


def _read(file: Path) -> bytes:
    try:
        return sys.stdin.buffer.read() if file == Path("-") else file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None


def _parse(data: bytes, flags: FileFlags, timezone: str) -> Reading:
    stem = "stdin" if flags.file == Path("-") else Path(flags.file.name.removesuffix(".gz")).stem
    name = stem if flags.stream is None else flags.stream
    if problem := name_problem(name):
        raise InputError(f"{problem}: give another with --stream")
    columns = Columns(
        time=tuple(flags.time or ()),
        value=tuple(flags.value or ()),
        by=flags.by,
        source=flags.source,
        target=flags.target,
        via=flags.via,
        layer=flags.layer,
        missing=tuple(flags.missing or ()),
        date_order=flags.date_order,
        decimal=flags.decimal,
    )
    reading = read_file(data, name=name, columns=columns, timezone=timezone)
    found = reading.observations
    if flags.stream is None:
        return reading
    several = len(found.names) > 1
    names = {old: f"{name}/{old}" if several else name for old in found.names}
    labels = {names[old]: each for old, each in found.labels.items()}
    return replace(reading, observations=replace(found, names=list(names.values()), labels=labels))


def _note_choices(sources: list[Source]) -> None:
    for source in sources[:_STREAMS_NOTED]:
        settings = source.settings
        note(
            f"{source.name}: {counted(len(source.readings), 'reading')}, "
            f"detector {settings.detector}, interval {settings.interval}, "
            f"timezone {settings.timezone}, false_alarms {settings.false_alarms}"
        )
    if len(sources) > _STREAMS_NOTED:
        note(f"and {counted(len(sources) - _STREAMS_NOTED, 'more stream')}")
