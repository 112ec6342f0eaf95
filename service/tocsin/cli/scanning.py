"""Runs the engine over a file's streams, and prints the alarms."""

from collections.abc import Callable

from tocsin.cli.escaping import as_text
from tocsin.cli.results import print_json_lines, print_table
from tocsin.cli.source import Source
from tocsin.cli.terminal import counted, note, progress_bar
from tocsin.domain.alarms import Alarm
from tocsin.domain.settings import Settings
from tocsin.domain.times import parse_time
from tocsin.engine.hindsight import hindsight_alarms
from tocsin.engine.replay import Replay
from tocsin.engine.status import status_of
from tocsin_detectors.phrasing import say_duration

# The steps only move the progress bar.
_READINGS_PER_STEP, _MOST_STEPS = 2000, 50


def scan_sources(sources: list[Source], hindsight: bool = False) -> list[Alarm]:
    alarms: list[Alarm] = []
    with progress_bar("Scanning", sum(len(source.readings) for source in sources)) as advance:
        for source in sources:
            if hindsight:
                alarms += hindsight_alarms(
                    source.name, source.settings, source.readings, source.links
                )
                advance(len(source.readings))
            else:
                alarms += _replayed_alarms(source, advance)
    return sorted(alarms, key=lambda alarm: (parse_time(alarm.raised), alarm.id))


def _replayed_alarms(source: Source, advance: Callable[[int], None]) -> list[Alarm]:
    replay = Replay()
    replay.create(source.name, source.settings)
    step = max(_READINGS_PER_STEP, len(source.readings) // _MOST_STEPS)
    for at in range(0, len(source.readings), step):
        part = source.part(slice(at, at + step))
        replay.feed(source.name, part.readings, part.links)
        advance(len(part.readings))
    replay.flush(source.name)
    status = status_of(source.name, source.settings, replay.states[source.name])
    if status.waiting_for:
        needed = f"it still needs {status.waiting_for}{_first_windows(source.settings)}"
        note(f"{as_text(source.name)}: the file is too short and nothing was judged, as {needed}")
    return replay.alarms


def _first_windows(settings: Settings) -> str:
    if settings.stride == 1:
        return ""
    windows, span = settings.warm_up // settings.stride, settings.warm_up * settings.grid.width
    return (
        f" ({settings.detector} starts after {windows} windows of {settings.stride:,} bins, "
        f"or {say_duration(span)}; see --interval and --hindsight)"
    )


def print_alarms(alarms: list[Alarm], output: str) -> None:
    if output == "json":
        print_json_lines(alarm.model_dump_json() for alarm in alarms)
    elif alarms:
        rows = [
            (x.stream, x.start, x.end or "firing", x.direction, f"{x.score:.2f}", x.summary)
            for x in alarms
        ]
        print_table(("stream", "start", "end", "direction", "score", "summary"), rows)
    note(counted(len(alarms), "alarm"))
