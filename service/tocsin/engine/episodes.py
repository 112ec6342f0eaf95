"""Verdicts to alarms: one when an episode is raised, and the same one again when it resolves."""

import math
from collections.abc import Callable, Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tocsin.domain.alarms import Alarm, AlarmDirection, alarm_id
from tocsin.domain.times import format_time
from tocsin.engine.cohort import Cohort
from tocsin.engine.judging import Round
from tocsin_detectors.arrays import Bools, Floats, Ints, Records
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import CHANGE, DOWN, QUIET, UP, Detector, Explanation
from tocsin_detectors.durations import SECOND
from tocsin_detectors.phrasing import say_duration

Ending = Literal["recovered", "new normal", "silent", "interrupted"]

SILENT = 3
_DIRECTIONS: dict[int, AlarmDirection] = {
    UP: "up",
    DOWN: "down",
    CHANGE: "change",
    SILENT: "silent",
}


@kernel
def _mark_silence(
    episodes: Records,
    rows: Ints,
    starts: Ints,
    stops: Ints,
    judged: Bools,
    value: Floats,
    excluded: Bools,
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
                episode.missing_run += 1
                before = signal[at - 1] if at > starts[stream] else episode.signal
                if episode.missing_run >= episode.silence_limit or before == SILENT:
                    signal[at] = SILENT
                elif signal[at] != before:
                    signal[at] = QUIET  # Only data starts an episode.
            eventful[stream] |= signal[at] != QUIET or episode.signal != QUIET


def alarms_of(
    cohort: Cohort, done: Round, labels_of: Callable[[str], dict[str, str]]
) -> Iterator[Alarm]:
    batch, verdicts = done.batch, done.stepped.verdicts
    signal, eventful = verdicts["signal"].copy(), np.zeros(len(batch.rows), bool)
    _mark_silence(
        cohort.parts["episode"],
        batch.rows,
        batch.starts,
        batch.stops,
        done.judged,
        batch.value,
        done.excluded,
        signal,
        eventful,
    )
    for stream in np.flatnonzero(eventful):
        row, start, stop = int(batch.rows[stream]), batch.starts[stream], batch.stops[stream]
        episode = Episode(cohort, row, labels_of(cohort.names[row]))
        explanations = done.stepped.explanations.get(row, {})
        turns = start + np.flatnonzero(np.diff(signal[start:stop], prepend=episode.signal))
        for at, until in zip((start, *turns), (*turns, stop), strict=True):
            if at == until:
                continue
            if signal[at] != episode.signal:
                if episode.signal != QUIET:
                    judged = done.judged[stream] and not done.excluded[at]
                    ending = _ending(judged, signal[at], verdicts[at]["settled"])
                    yield episode.resolve(int(batch.index[at]), ending)
                if signal[at] != QUIET:
                    episode.note(explanations, batch.index[at])
                    yield episode.begin(
                        int(batch.index[at]), int(signal[at]), verdicts[at : at + 1]
                    )
            if signal[at] not in (QUIET, SILENT):
                episode.extend(verdicts[at:until])
            episode.note(explanations, batch.index[until - 1])


def _ending(judged: bool, next_signal: int, settled: bool) -> Ending:
    if not judged:
        return "interrupted"
    return "silent" if next_signal == SILENT else "new normal" if settled else "recovered"


class Episode:
    """One stream's open episode, kept in its cohort's records."""

    def __init__(self, cohort: Cohort, row: int, labels: dict[str, str]) -> None:
        self._settings, self._name, self._labels = cohort.settings, cohort.names[row], labels
        self._cohort, self._row = cohort, row
        self._record = cohort.parts["episode"][row]
        self._network = cohort.networks[row] if cohort.settings.is_network else None
        self._latest = cohort.parts["verdict"][row : row + 1]

    @property
    def signal(self) -> int:
        return int(self._record["signal"])

    def begin(self, index: int, signal: int, verdict: Records) -> Alarm:
        record, grid = self._record, self._settings.grid
        record["signal"], record["raised"] = signal, grid.start_of(index + 1)
        if signal == SILENT:
            record["start"], record["score"] = grid.start_of(index + 1 - record["silence_limit"]), 1
        else:
            record["start"] = max(grid.start_of(verdict["began"][0]), record["ended"])
            record["score"] = 0.5
            self.extend(verdict)
        return self._alarm(int(record["raised"]), None)

    def extend(self, verdicts: Records) -> None:
        self._latest[0] = verdicts[-1]
        self._record["score"] = max(self._record["score"], verdicts["score"].max())

    def note(self, explanations: dict[int, Explanation], index: int) -> None:
        """Keep the latest of a network detector's explanations, up to bin `index`."""
        if self._network and (known := [each for each in explanations if each <= index]):
            self._network.explanation = explanations[max(known)]

    def resolve(self, index: int, ending: Ending) -> Alarm:
        """End the episode, as bin `index` is no longer part of it."""
        record = self._record
        after = index if self.signal == SILENT else int(self._latest["latest"][0]) + 1
        record["ended"] = max(self._settings.grid.start_of(after), record["raised"])
        alarm = self._alarm(int(record["ended"]), ending)
        record["signal"] = QUIET
        return alarm

    def _explain(self, length: int) -> Explanation:
        if self._network:
            return self._network.explanation
        method = self._settings.method
        assert isinstance(method, Detector)
        with self._cohort.guarded(self._row):
            return method.explain(self._latest[0], length, self._settings.setup)
        return Explanation("An event that the detector failed to explain", {})

    def _alarm(self, until: int, ending: Ending | None) -> Alarm:
        record, settings = self._record, self._settings
        length = until - int(record["start"])
        details: dict[str, Any] = {"duration_seconds": length / SECOND}
        if self.signal == SILENT:
            summary = f"No data for {say_duration(length)}"
        else:
            explanation = self._explain(length)
            summary, details = explanation.summary, explanation.details | details
        if ending:
            details["ended"] = ending
            summary += "; this is now the new normal" if ending == "new normal" else ""
        return Alarm(
            id=alarm_id(self._name, int(record["raised"])),
            stream=self._name,
            detector=settings.detector,
            state="resolved" if ending else "firing",
            direction=_DIRECTIONS[self.signal],
            start=format_time(record["start"]),
            raised=format_time(record["raised"]),
            end=format_time(until) if ending else None,
            score=round(min(float(record["score"]), 1), 4),
            summary=summary,
            details=details,
            labels=self._labels,
        )
