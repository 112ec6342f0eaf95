"""A round's verdicts to alarms: one when an episode is raised, and again when it resolves."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tocsin.domain.alerting.alarms import Alarm
from tocsin.engine.alarms.episodes import SILENT, Ending, Episode
from tocsin.engine.judging.rounds import Round
from tocsin.engine.state.cohort import Cohort
from tocsin_detectors.arrays import Bools, Floats, Ints, Record, Records
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import QUIET


@kernel
def _mark_silence(
    episodes: Records,
    rows: Ints,
    starts: Ints,
    stops: Ints,
    judged: Bools,
    value: Floats,
    excluded: Bools,
    off: Bools,
    signal: NDArray[np.int8],
    eventful: Bools,
) -> None:
    """Override the signal in long gaps and by the calendar, and find the streams with any."""
    for stream in range(len(rows)):
        episode = episodes[rows[stream]]
        for at in range(starts[stream], stops[stream]):
            if excluded[at]:
                episode.missing_run, signal[at] = 0, QUIET
            elif not judged[stream] or not math.isnan(value[at]):
                episode.missing_run = 0
            else:
                episode.missing_run = 0 if off[at] else episode.missing_run + 1
                before = signal[at - 1] if at > starts[stream] else episode.signal
                if episode.missing_run >= episode.silence_limit or before == SILENT:
                    signal[at] = SILENT
                elif signal[at] != before:
                    signal[at] = QUIET  # Only data starts an episode.
            eventful[stream] |= signal[at] != QUIET or episode.signal != QUIET


def alarms_of(
    cohort: Cohort, done: Round, firing: dict[str, Alarm], gone_far: dict[str, int]
) -> Iterator[Alarm]:
    """Yields the changes, and fills in the fields of `Changes` that have these names."""
    batch, verdicts = done.batch, done.stepped.verdicts
    signal, eventful = verdicts["signal"].copy(), np.zeros(len(batch.rows), bool)
    _mark_silence(
        cohort.parts["alarm"],
        batch.rows,
        batch.starts,
        batch.stops,
        done.judged,
        batch.value,
        done.excluded,
        done.off,
        signal,
        eventful,
    )
    for stream in np.flatnonzero(eventful):
        row, start, stop = int(batch.rows[stream]), batch.starts[stream], batch.stops[stream]
        episode = Episode(cohort, row)
        explanations = done.stepped.explanations.get(row, {})
        is_turn = np.diff(signal[start:stop], prepend=episode.signal) != 0
        is_turn |= verdicts["opens"][start:stop]
        turns = start + np.flatnonzero(is_turn)
        for at, until in zip((start, *turns), (*turns, stop), strict=True):
            if at == until:
                continue
            if is_turn[at - start]:
                if episode.signal != QUIET:
                    judged = done.judged[stream] and not done.excluded[at]
                    ending = _ending(judged, signal[at], verdicts[at])
                    yield from episode.resolve(int(batch.index[at]), ending)
                if signal[at] != QUIET:
                    episode.note(explanations, batch.index[at])
                    first = verdicts[at : at + 1]
                    yield from episode.begin(int(batch.index[at]), int(signal[at]), first)
            if signal[at] != QUIET:
                yield from episode.go_on(
                    batch.index[at:until], verdicts[at:until], explanations, gone_far
                )
        if alarm := episode.current(int(batch.index[stop - 1]) + 1):
            firing[alarm.id] = alarm


def _ending(judged: bool, next_signal: int, verdict: Record) -> Ending:
    if not judged:
        return "interrupted"
    if next_signal == SILENT:
        return "silent"
    return (
        "escalated" if verdict["escalated"] else "new normal" if verdict["settled"] else "recovered"
    )
