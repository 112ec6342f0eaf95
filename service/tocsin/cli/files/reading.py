"""Reads a file as its flags say, and as the settings of its streams need."""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from tocsin.cli.flags import FileFlags
from tocsin.cli.terminal import counted, note
from tocsin.domain.errors import InputError, RowProblem, RowsError
from tocsin.domain.input.observations import name_problem
from tocsin.domain.settings.streams import Settings, SettingsChange, resolve_settings
from tocsin.formats.files.reading import Columns, Needs, Reading, read_file
from tocsin_detectors.durations import parse_duration

# A stream's settings if it exists, else those that a rule has for it.
Known = Callable[[str], Settings | SettingsChange]
# Bins for a detector of windows are narrow enough that most of the file is left to judge.
_WARM_UPS_PER_FILE = 4


def read_bytes(file: Path) -> bytes:
    try:
        return sys.stdin.buffer.read() if file == Path("-") else file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None


def refuse_or_skip(problems: list[RowProblem], partial: bool) -> None:
    if problems:
        refusal = RowsError(problems)
        if not partial:
            raise InputError(f"{refusal} (--missing names a marker; --partial skips bad rows)")
        note(f"skipped {counted(len(problems), 'bad row')}: {refusal}")


def name_of(flags: FileFlags) -> str:
    stem = "stdin" if flags.file == Path("-") else Path(flags.file.name.removesuffix(".gz")).stem
    name = stem if flags.stream is None else flags.stream
    if problem := name_problem(name):
        raise InputError(f"{problem}: give another with --stream")
    return name


def read_for_streams(flags: FileFlags, change: SettingsChange, known: Known) -> Reading:
    """The streams decide how the file is read, and the file names them: so it may be read twice."""
    name, data, columns = name_of(flags), read_bytes(flags.file), columns_of(flags, change.interval)

    def parse(needs: Needs, timezone: str) -> Reading:
        reading = read_file(data, name=name, columns=columns, timezone=timezone, needs=needs)
        return reading if flags.stream is None else _renamed(reading, name)

    def needs_of(names: list[str]) -> Needs:
        found = {_needs(change, known(each)) for each in names}
        return found.pop() if len(found) == 1 else _needs(change, SettingsChange())

    timezone, needs = change.timezone or "UTC", needs_of([name])
    reading = parse(needs, timezone)
    wanted = needs_of(reading.groups)
    if wanted.vector != needs.vector:
        needs, reading = wanted, parse(wanted, timezone)
    if not needs.vector and (wanted := needs_of(reading.observations.names)) != needs:
        needs, reading = wanted, parse(wanted, timezone)

    zones = {known(each).timezone or "UTC" for each in reading.observations.names}
    if change.timezone or zones <= {"UTC"}:
        return reading
    if len(zones) > 1:
        raise InputError("these streams have different time zones: send them one at a time")
    return parse(needs, zones.pop())


def _needs(change: SettingsChange, before: Settings | SettingsChange) -> Needs:
    interval = change.interval or before.interval
    needs = Needs(interval=parse_duration(interval) if interval else None)
    if not (change.detector or before.detector):
        return needs
    if isinstance(before, Settings):
        settings = resolve_settings(change, before)
    else:
        # The other settings can only be checked once the interval is found.
        chosen = change.over(before)
        settings = resolve_settings(
            SettingsChange(detector=chosen.detector, options=chosen.options)
        )
    bins = _WARM_UPS_PER_FILE * settings.warm_up if settings.stride > 1 and not interval else 0
    # Only a flag splits a file's vectors into streams. A stream of single numbers refuses them.
    vector = settings.is_vector if change.detector else settings.is_vector or None
    return replace(needs, vector=vector, fewest_bins=bins)


def columns_of(flags: FileFlags, step: str | None) -> Columns:
    return Columns(
        time=tuple(flags.time or ()),
        value=tuple(flags.value or ()),
        by=flags.by,
        source=flags.source,
        target=flags.target,
        via=flags.via,
        layer=flags.layer,
        feature=flags.feature,
        missing=tuple(flags.missing or ()),
        date_order=flags.date_order,
        decimal=flags.decimal,
        encoding=flags.encoding,
        step=step,
        of=flags.of,
        sheet=flags.sheet,
        count=flags.count,
    )


def _renamed(reading: Reading, name: str) -> Reading:
    def under(olds: list[str]) -> list[str]:
        return [f"{name}/{old}" if olds[1:] else name for old in olds]

    found = reading.observations
    names = dict(zip(found.names, under(found.names), strict=True))
    labels = {names[old]: each for old, each in found.labels.items()}
    found = replace(found, names=list(names.values()), labels=labels)
    return replace(
        reading,
        observations=found,
        groups=under(reading.groups),
        counted={names[old] for old in reading.counted},
        own_intervals={names[old]: each for old, each in reading.own_intervals.items()},
    )
