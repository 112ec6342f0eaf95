"""Runs the engine over a file's streams, and prints the alarms."""

import sys
from collections.abc import Callable

from rich.cells import cell_len, set_cell_size

from tocsin.cli.source import Source
from tocsin.cli.terminal import counted, note, progress_bar
from tocsin.domain.alarms import Alarm
from tocsin.domain.times import parse_time
from tocsin.engine.hindsight import hindsight_alarms
from tocsin.engine.replay import Replay
from tocsin.engine.status import status_of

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
        note(f"{source.name}: nothing was judged, as it still needs {status.waiting_for}")
    return replay.alarms


def print_alarms(alarms: list[Alarm], output: str) -> None:
    if output == "json":
        sys.stdout.buffer.writelines(f"{alarm.model_dump_json()}\n".encode() for alarm in alarms)
    elif alarms:
        _print_table(alarms)
    sys.stdout.flush()
    note(counted(len(alarms), "alarm"))


def _print_table(alarms: list[Alarm]) -> None:
    rows = [["STREAM", "START", "END", "DIRECTION", "SCORE", "SUMMARY"]]
    for each in alarms:
        end, score = each.end or "firing", f"{each.score:.2f}"
        rows.append([each.stream, each.start, end, each.direction, score, each.summary])
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(set_cell_size, row, widths)).rstrip())
