"""Runs the engine over a file's streams, and prints the alarms."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import numpy as np

from tocsin.cli.files.flows import flow_sources, load_flows
from tocsin.cli.files.incidents import Groups, print_incidents
from tocsin.cli.files.outputs import Scores, reserved, writing
from tocsin.cli.files.parallel import map_on_all_cores
from tocsin.cli.files.sources import Source, load_sources, note_unfinished
from tocsin.cli.flags import FileFlags
from tocsin.cli.terminal import counted, note, print_json_lines, print_table, progress_bar
from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.errors import InputError, TocsinError, describe_error
from tocsin.domain.settings.streams import Settings
from tocsin.domain.times import format_time, parse_time
from tocsin.engine.flows.talkers import with_talkers
from tocsin.engine.offline.hindsight import in_hindsight
from tocsin.engine.offline.replay import Replay, raise_fault
from tocsin.engine.state.status import status_of
from tocsin.web.report import Findings, Report
from tocsin_detectors.arrays import Records
from tocsin_detectors.compiled import on_first_compile
from tocsin_detectors.contract import TooLittleHistoryError
from tocsin_detectors.phrasing import say_duration

# The steps only move the progress bar.
_READINGS_PER_STEP, _MOST_STEPS = 2000, 50
_COMPILING = "compiling the detectors, which only the first scan has to wait for"
_WARM_UPS_AFTER, _WARM_UP_MARGIN = 5, 0.25

_OnFault = Callable[[str, Exception], None]


def scan_file(
    given: FileFlags,
    hindsight: bool,
    output: str,
    report_path: Path | None,
    scores_path: Path | None = None,
    as_incidents: bool = False,
) -> None:
    faults: dict[str, str] = {}

    def on_fault(name: str, error: Exception) -> None:
        if name not in faults:
            faults[name] = describe_error(error)
            note(f"{name}: the detector failed, so alarms may be missing: {faults[name]}")

    outputs = {what: x for what, x in (("report", report_path), ("scores", scores_path)) if x}
    if len({path.resolve() for path in outputs.values()}) < len(outputs):
        raise InputError("--report and --scores name the same file")
    with ExitStack() as stack:
        stack.enter_context(on_first_compile(lambda: note(_COMPILING)))
        for what, path in outputs.items():
            stack.enter_context(reserved(path, what, given.file))
        if given.flows:
            sources = flow_sources(load_flows(given))
        else:
            sources = note_unfinished(load_sources(given))
        report = Report(given.file, hindsight, len(sources)) if report_path else None
        scores = Scores(scores_path) if scores_path else None
        groups = Groups() if as_incidents else None
        alarms = scan_sources(sources, hindsight, on_fault, report, scores, groups, parallel=True)
        incidents = groups.incidents() if groups else None
        try:
            if report and report_path:
                with writing(report_path, "report"):
                    report.write(report_path, faults, incidents)
        finally:
            if incidents is None:
                print_alarms(alarms, output)
            else:
                print_incidents(incidents, output)
    for path in outputs.values():
        note(f"wrote {path}")
    if faults:
        raise TocsinError(f"the detector failed on {counted(len(faults), 'stream')}")


def scan_sources(
    sources: list[Source],
    hindsight: bool = False,
    on_fault: _OnFault = raise_fault,
    report: Report | None = None,
    scores: Scores | None = None,
    groups: Groups | None = None,
    parallel: bool = False,
) -> list[Alarm]:
    alarms: list[Alarm] = []
    with progress_bar("Scanning", sum(len(source.readings) for source in sources)) as advance:
        judge = partial(_judged, hindsight=hindsight, with_model=report is not None)
        here = partial(judge, advance=advance)
        results = map_on_all_cores(here, judge, sources) if parallel else map(here, sources)
        for source, (found, faults, unshown) in zip(sources, results, strict=True):
            advance(unshown)
            for error in faults:
                on_fault(source.name, error)
            if talkers := source.talkers:
                name_hosts = partial(
                    with_talkers, talkers=talkers, width=source.settings.grid.width
                )
                found.alarms, found.events = (
                    list(map(name_hosts, each)) for each in (found.alarms, found.events)
                )
            alarms += found.alarms
            if report:
                report.add(source.name, source.settings, found)
            if groups:
                groups.add(source.name, source.settings, found)
            if scores:
                scores.add(source.name, source.settings, found.history)
    return sorted(alarms, key=lambda alarm: (parse_time(alarm.raised), alarm.id))


def _judged(
    source: Source,
    *,
    hindsight: bool,
    with_model: bool,
    advance: Callable[[int], None] | None = None,
) -> tuple[Findings, list[Exception], int]:
    """Also returns what its detector raised, and how many readings the progress bar has missed."""
    faults: list[Exception] = []

    def keep(_: str, error: Exception) -> None:
        faults.append(error)

    if hindsight:
        return _with_hindsight(source, keep, with_model), faults, len(source.readings)
    found = _replayed(source, keep, advance or (lambda steps: None))
    return found, faults, 0 if advance else len(source.readings)


def _with_hindsight(source: Source, on_fault: _OnFault, with_model: bool) -> Findings:
    found = Findings()
    try:
        judged = in_hindsight(source.name, source.settings, source.readings, source.links)
        found.alarms, found.history = judged.alarms, judged.history
        with suppress(TooLittleHistoryError):
            found.model = judged.fit() if with_model else None
    except TocsinError:
        raise
    except Exception as error:
        on_fault(source.name, error)
    return found


def _replayed(source: Source, on_fault: _OnFault, advance: Callable[[int], None]) -> Findings:
    name, failures = source.name, []

    def keep_fault(name: str, error: Exception) -> None:
        failures.append(error)
        on_fault(name, error)

    replay = Replay(keep_fault)
    replay.create(name, source.settings)
    step = max(_READINGS_PER_STEP, len(source.readings) // _MOST_STEPS)
    for at in range(0, len(source.readings), step):
        part = source.part(slice(at, at + step))
        replay.feed(name, part.readings, part.links, time.time_ns() // 1000)
        advance(len(part.readings))
    replay.flush(name)
    found = Findings(
        replay.alarms, replay.history(name), events=replay.events, gone_far=replay.gone_far
    )
    status = status_of(name, source.settings, replay.states[name])
    if status.model:
        found.model = replay.models[name][-1].arrays
        _note_warm_up(source, found.history, replay.models[name][0].cut)
    elif not failures:
        with suppress(InputError):
            judged = _with_hindsight(source, on_fault, with_model=True)
            note(f"{name}: the file is too short to judge live, so it was judged in hindsight")
            return judged
        needed = f"it still needs {status.waiting_for}{_first_windows(source.settings)}"
        found.caveat = f"the file is too short and nothing was judged, as {needed}"
        note(f"{name}: {found.caveat}")
    return found


def _note_warm_up(source: Source, history: Records, judged_from: int) -> None:
    """Nothing is raised in the warm-up, so say if hindsight would raise something there."""
    settings, grid = source.settings, source.settings.grid
    stop = judged_from + _WARM_UPS_AFTER * settings.warm_up
    index, observed = (
        history[name][~np.isnan(history["observed"])] for name in ("index", "observed")
    )
    early, later = observed[index < judged_from], observed[(index >= judged_from) & (index < stop)]
    if not (len(early) and len(later)) or settings.stride > 1 or source.talkers:
        return
    # Hindsight costs a fit, which is spared where the warm-up stays within what followed it.
    margin = _WARM_UP_MARGIN * np.ptp(later)
    if (
        not settings.is_vector
        and later.min() - margin <= early.min() <= early.max() <= later.max() + margin
    ):
        return
    part = source.part(slice(int(source.readings["time"].searchsorted(grid.start_of(stop)))))
    since, until = grid.start_of(index[0]), grid.start_of(judged_from)
    for alarm in _with_hindsight(part, lambda name, error: None, with_model=False).alarms:
        if alarm.direction != "silent" and parse_time(alarm.start) < until:
            note(
                f"{source.name}: {format_time(since)} to {format_time(until)} was the warm-up, and "
                f"--hindsight finds something in it, at {alarm.start}: {alarm.summary}"
            )
            return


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
