"""From a file and its flags to streams with settings and readings, for `scan` and `send`."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np

from tocsin.cli.files.reading import Known, read_for_streams, refuse_or_skip
from tocsin.cli.flags import FileFlags
from tocsin.cli.terminal import counted, note
from tocsin.domain.alerting.groups import FILE_LABEL
from tocsin.domain.errors import InputError
from tocsin.domain.input.admission import admit
from tocsin.domain.input.links import Links
from tocsin.domain.input.series import as_stream_name
from tocsin.domain.log.entries import Rows
from tocsin.domain.settings.rules import labelled, settings_for
from tocsin.domain.settings.streams import Settings, SettingsChange, resolve_settings
from tocsin.domain.times import format_time
from tocsin.formats.files.spacing import steady_step
from tocsin_detectors.arrays import Records
from tocsin_detectors.durations import format_duration

_STREAMS_NOTED = 8
# A last bin is unfinished if this share of it is left after its last row and one more long step.
_MISSING_SHARE, _LONG_STEP, _FEWEST_TIMES = 0.05, 0.9, 10


@dataclass(frozen=True)
class Source:
    name: str
    settings: Settings
    earlier: Settings | None  # what the stream has now, if it exists
    readings: Records
    links: Links | None = None
    talkers: Rows | None = None  # if it is derived from flows

    def part(self, chosen: slice) -> "Source":
        links = self.links[chosen] if self.links and self.settings.capacity else None
        return replace(self, readings=self.readings[chosen], links=links)

    def finished(self) -> "Source":
        """Without its last bin, if that adds up rows and the file ends well before it does."""
        settings, times = self.settings, np.unique(self.readings["time"])
        if settings.aggregate != "sum" or settings.is_ratio or len(times) < _FEWEST_TIMES:
            return self
        grid, step = settings.grid, np.quantile(np.diff(times), _LONG_STEP)
        last = grid.bin_at(times[-1])
        if grid.start_of(last + 1) - times[-1] - step < _MISSING_SHARE * grid.width:
            return self
        cut = int(self.readings["time"].searchsorted(grid.start_of(last)))
        return self.part(slice(cut)) if cut else self

    @property
    def is_paired(self) -> bool:
        """Whether each reading is followed by its `of`."""
        return self.settings.is_ratio and not self.settings.is_sum

    @property
    def size(self) -> int:
        return len(self.readings) // (1 + self.is_paired)


def load_sources(
    flags: FileFlags,
    now: int | None = None,
    known: Known = lambda name: SettingsChange(),
) -> list[Source]:
    """`known` gives a stream's settings if it exists, else those that a rule has for it.

    The flags override those, and those override what is found from the file.
    """
    change = parse_change(flags)
    reading = read_for_streams(flags, change, known)
    for line in reading.notes:
        note(line)

    observations, settings, earlier = reading.observations, [], {}
    grouping = _group_labels(flags, observations.names, reading.groups)
    for name, shape in zip(observations.names, observations.shapes, strict=True):
        if isinstance(before := known(name), Settings):
            earlier[name] = before
            settings.append(resolve_settings(change, before))
        else:
            gaps = "zero" if name in reading.counted else None
            found = {
                "interval": reading.own_intervals.get(name, reading.interval),
                "labels": observations.labels.get(name),
                "gaps": gaps,
            }
            chosen = settings_for(shape, change.over(before).over(SettingsChange.parse(found)))
            settings.append(labelled(chosen, grouping.get(name, {})))
    admitted = admit(observations, settings, now)
    refuse_or_skip(admitted.problems, flags.partial)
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
    note_choices(sources)
    _note_sparse(sources)
    return sources


def _group_labels(
    flags: FileFlags, names: list[str], owners: list[str]
) -> dict[str, dict[str, str]]:
    """A file's streams are one group, or one for each value of --by. A lone stream needs none."""
    file = as_stream_name("stdin" if str(flags.file) == "-" else flags.file.name)
    groups, known = dict.fromkeys(names, file), set(owners)
    for name in names if flags.by else ():
        starts = (name[:at] for at in range(len(name), 0, -1) if name[at : at + 1] in ("", "/"))
        groups[name] = as_stream_name(f"{file}/{next((x for x in starts if x in known), name)}")
    sizes = Counter(groups.values())
    return {name: {FILE_LABEL: group} for name, group in groups.items() if sizes[group] > 1}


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


def _note_sparse(sources: list[Source]) -> None:
    for source in sources[:_STREAMS_NOTED]:
        step = steady_step(np.diff(np.unique(source.readings["time"])))
        if step and step >= 2 * source.settings.grid.width:
            note(
                f"{source.name}: warning: its rows are {format_duration(step)} apart, but its "
                f"interval is {source.settings.interval}, so most bins are empty (see --interval)"
            )


def note_unfinished(sources: list[Source]) -> list[Source]:
    """Returns each source as far as it is finished."""
    finished = [each.finished() for each in sources]
    if cut := [x for x, y in zip(sources, finished, strict=True) if x is not y]:
        grid, others = cut[0].settings.grid, f" and {len(cut) - 1:,} more" * (len(cut) > 1)
        start = format_time(grid.start_of(grid.bin_at(cut[0].readings["time"][-1])))
        note(f"{cut[0].name}{others}: the bin from {start} is unfinished, so it is not judged")
    return finished


def note_choices(sources: list[Source], most: int = _STREAMS_NOTED) -> None:
    for source in sources[:most]:
        settings = source.settings
        note(
            f"{source.name}: {counted(source.size, 'reading')}, "
            f"detector {settings.detector}, interval {settings.interval}, "
            f"timezone {settings.timezone}, false_alarms {settings.false_alarms}"
        )
    if len(sources) > most:
        note(f"and {counted(len(sources) - most, 'more stream')}")
