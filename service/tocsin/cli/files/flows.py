"""A file of flow records, for `scan --flows` and `send --flows`."""

from dataclasses import dataclass

import numpy as np

from tocsin.cli.files.reading import Known, columns_of, name_of, read_bytes, refuse_or_skip
from tocsin.cli.files.sources import Source, note_choices, parse_change
from tocsin.cli.flags import FileFlags
from tocsin.cli.terminal import counted, note
from tocsin.domain.errors import InputError
from tocsin.domain.input.flows import CLUMPING, OWNER, WEIGHTS, Flows, stream_of
from tocsin.domain.settings.flow_settings import flow_settings, measures_for, owner_of
from tocsin.domain.settings.streams import Settings, SettingsChange, resolve_settings
from tocsin.domain.times import format_time
from tocsin.engine.flows.source import counts_of, derive_alone
from tocsin.engine.flows.timing import from_opening
from tocsin.formats.files.opening import text_of
from tocsin.formats.files.strays import strays_among
from tocsin.formats.flows.reading import read_flows
from tocsin_detectors.arrays import Ints
from tocsin_detectors.durations import SECOND
from tocsin_detectors.traffic import NONE

# Bins are a minute wide, unless a short capture needs narrower ones to have so many.
_WIDTHS, _WANTED_BINS = (1, 2, 5, 10, 15, 30, 60), 2000


@dataclass(frozen=True)
class FlowFile:
    source: str
    flows: Flows
    settings: dict[str, Settings]  # by stream


def load_flows(flags: FileFlags, known: Known = lambda name: SettingsChange()) -> FlowFile:
    if unfit := [
        x for x in ("detector", "by", "of", "via", "layer", "feature") if getattr(flags, x)
    ]:
        raise InputError(f"--{unfit[0]} does not go with --flows, which picks its own streams")
    change, source, notes = parse_change(flags), name_of(flags), list[str]()
    text = text_of(read_bytes(flags.file), flags.encoding, notes)
    zone = change.timezone or known(owner_of(source)).timezone or "UTC"
    reading = read_flows(text, columns_of(flags, None), zone)
    is_stray = strays_among(reading.flows.records["start"], reading.lines, reading.notes)
    for line in notes + reading.notes:
        note(line)
    refuse_or_skip(reading.problems, flags.partial)
    flows = reading.flows[~is_stray] if is_stray.any() else reading.flows
    if not len(starts := flows.records["start"]):
        raise InputError("the file has no flows")
    found = SettingsChange(interval=f"{_seconds_for(starts)}s")

    def asked(name: str) -> Settings | SettingsChange:
        if isinstance(before := known(name), SettingsChange):
            return change.over(before).over(found)
        if name == owner_of(source) and not resolve_settings(change, before).keeps_history_of(
            before
        ):
            raise InputError(
                f"these settings would discard the history of {name!r}: delete it first"
            )
        return resolve_settings(SettingsChange.parse(_without_interval(change)), before)

    return FlowFile(source, flows, flow_settings(source, measures_for(flows), asked))


def _without_interval(change: SettingsChange) -> dict[str, object]:
    return change.model_dump(exclude_unset=True, exclude={"interval"})


def _seconds_for(starts: Ints) -> int:
    suitable = [x for x in _WIDTHS if x * SECOND * _WANTED_BINS <= np.ptp(starts)]
    resolution = np.gcd.reduce(starts - starts[0]) / SECOND
    return max([*suitable, min((x for x in _WIDTHS if x >= resolution), default=_WIDTHS[-1])])


def flow_sources(file: FlowFile) -> list[Source]:
    """Each stream's readings, as the service would derive them."""
    settings, owner = file.settings, stream_of(file.source, OWNER)
    flows = from_opening(file.flows, settings[owner].grid.width)
    sources = [
        Source(x.stream, settings[x.stream], None, x.rows.readings, x.rows.links, x.talkers)
        for x in derive_alone(list(settings), flows, settings[owner].grid)
        if x.rows.packed_readings
    ]
    if (name := stream_of(file.source, CLUMPING)) in settings:
        sources.append(Source(name, settings[name], None, counts_of(flows).readings))
    note(f"{counted(len(file.flows.records), 'flow record')} feed these streams")
    note_choices(sources, most=len(sources))
    return sources


def rows_of_flows(flows: Flows) -> list[dict[str, object]]:
    """Records that the service reads back as these very ones."""
    records, hosts = flows.records, np.array(flows.hosts, object)
    columns = {
        "time": [format_time(each) for each in records["start"].tolist()],
        "duration": (records["length"] / SECOND).tolist(),
        "source": hosts[records["source"]].tolist(),
        "target": hosts[records["target"]].tolist(),
        "target_port": np.where(records["port"] == NONE, 0, records["port"]).tolist(),
        "reply": (records["opened"] == 0).tolist(),
        **{name: records[name].tolist() for name in WEIGHTS if name != "opened"},
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
