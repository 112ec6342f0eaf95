"""One stream's open episode, which is an alarm unless people have said that it is no news."""

from dataclasses import replace
from typing import Any, Literal

import msgspec

from tocsin.domain.alerting.alarms import Alarm, AlarmDirection, alarm_id
from tocsin.domain.alerting.feedback import MOST_EXPECTATIONS, Expectation
from tocsin.domain.times import format_time
from tocsin.engine.binning.liveness import news_since
from tocsin.engine.flows.talkers import with_talkers
from tocsin.engine.state.cohort import Cohort
from tocsin.engine.state.records import ACCEPTED, FORESEEN, MARKED, NEVER, RAISED
from tocsin_detectors.arrays import Ints, Records
from tocsin_detectors.contract import CHANGE, DOWN, QUIET, UP, VERY_FAR, Explanation, Setup
from tocsin_detectors.durations import SECOND
from tocsin_detectors.phrasing import say_duration
from tocsin_detectors.policy.episodes import MOST_SEVERE

Ending = Literal["recovered", "new normal", "expected", "escalated", "silent", "interrupted"]

SILENT = 3
_DIRECTIONS: dict[int, AlarmDirection] = {
    UP: "up",
    DOWN: "down",
    CHANGE: "change",
    SILENT: "silent",
}
_SETTLES_TO_LEARN = 2
_EPILOGUES = {
    "new normal": "; this is now the new normal",
    "expected": "; marked as expected",
    "escalated": "; then it got much worse",
}


class Episode:
    """It is kept in its cohort's records. Methods return the changes that they make to alarms."""

    def __init__(self, cohort: Cohort, row: int) -> None:
        self._settings, self._name = cohort.own_settings[row], cohort.names[row]
        self._cohort, self._row = cohort, row
        self._record = cohort.parts["alarm"][row]
        self._latest = cohort.parts["verdict"][row : row + 1]

    @property
    def signal(self) -> int:
        return int(self._record["signal"])

    def is_firing_as(self, alarm: Alarm) -> bool:
        firing = self.signal != QUIET and self._record["standing"] == RAISED
        return bool(firing and alarm_id(self._name, int(self._record["raised"])) == alarm.id)

    def begin(self, index: int, signal: int, verdict: Records) -> list[Alarm]:
        record, grid = self._record, self._settings.grid
        record["signal"], record["standing"] = signal, FORESEEN
        if signal == SILENT:
            record["start"], record["score"] = grid.start_of(index + 1 - record["silence_limit"]), 1
            record["severity"] = MOST_SEVERE
        else:
            record["start"] = max(grid.start_of(verdict["began"][0]), record["ended"])
            record["score"], record["severity"] = 0.5, 1
            self._extend(verdict)
        if signal == record["accepted"] and index < record["excused_until"]:
            record["standing"] = ACCEPTED
            return []
        return self._raise_unless_expected(index)

    def go_on(
        self,
        index: Ints,
        verdicts: Records,
        explanations: dict[int, Explanation],
        gone_far: dict[str, int],
    ) -> list[Alarm]:
        """An episode that is held back is looked at again in every bin."""
        alarms, at = [], 0
        while at < len(index):
            held = self._record["standing"] in (FORESEEN, MARKED)
            stop = at + 1 if held else len(index)
            self._note_if_far(index[at:stop], verdicts[at:stop], gone_far)
            self._extend(verdicts[at:stop])
            self.note(explanations, index[stop - 1])
            if held:
                alarms += self._raise_unless_expected(int(index[at]))
            at = stop
        return alarms + self._announce_if_fresh(int(index[-1]) + 1)

    def current(self, next_bin: int) -> Alarm | None:
        """The firing alarm, as it stands before this bin."""
        if self.signal == QUIET or self._record["standing"] != RAISED:
            return None
        return self._alarm(max(self._end_at(next_bin), int(self._record["raised"])), None)

    def note(self, explanations: dict[int, Explanation], index: int) -> None:
        """Keep the latest of a network detector's explanations, up to bin `index`."""
        if known := [each for each in explanations if each <= index]:
            self._cohort.networks[self._row].explanation = explanations[max(known)]

    def resolve(self, index: int, ending: Ending) -> list[Alarm]:
        """End the episode, as bin `index` is no longer part of it."""
        if self.signal == QUIET:
            return []
        alarms = self._end_alarm(index, ending)
        self._record["signal"], self._record["standing"] = QUIET, RAISED
        return alarms

    def expect(self, alarm: Alarm, next_bin: int) -> list[Alarm]:
        """Suppress later alarms that resemble this one. If it is firing, it ends."""
        ended = self._end_alarm(next_bin, "expected") if self.is_firing_as(alarm) else []
        with self._cohort.guarded(self._row):
            self._remember(Expectation.of(ended[0] if ended else alarm, self._settings.method))
        if ended:
            self._record["standing"] = MARKED
        return ended

    def accept(self, alarm: Alarm, next_bin: int) -> list[Alarm]:
        """End a firing alarm, and have the detector settle on what it has seen since the onset."""
        if not self.is_firing_as(alarm):
            return []
        settings, ended = self._settings, self._end_alarm(next_bin, "new normal")
        age = next_bin - settings.grid.bin_at(int(self._record["start"]))
        self._record["settle"] = min(max(age, 2 * settings.stride), settings.setup.settle)
        self._record["standing"], self._record["accepted"] = ACCEPTED, self.signal
        self._record["unlearned_until"] = next_bin + _SETTLES_TO_LEARN * settings.setup.settle
        self._record["excused_until"] = -NEVER
        return ended

    def prepare_for_new_model(self, next_bin: int) -> Setup:
        """Returns the setup under which to adopt it, so that an accepted change stays normal."""
        record, setup = self._record, self._settings.setup
        if record["accepted"] == QUIET or next_bin >= record["unlearned_until"]:
            return setup
        record["excused_until"] = next_bin + 2 * int(record["settle"])
        return replace(setup, settle=int(record["settle"]))

    def _note_if_far(self, index: Ints, verdicts: Records, gone_far: dict[str, int]) -> None:
        record, far = self._record, verdicts["severity"] >= VERY_FAR
        if record["standing"] == RAISED and record["severity"] < VERY_FAR and far.any():
            time = self._settings.grid.start_of(int(index[far.argmax()]) + 1)
            gone_far.setdefault(alarm_id(self._name, int(record["raised"])), time)

    def _extend(self, verdicts: Records) -> None:
        if self.signal != SILENT:
            self._latest[0] = verdicts[-1]
            self._record["score"] = max(self._record["score"], verdicts["score"].max())
            self._record["severity"] = max(self._record["severity"], verdicts["severity"].max())

    def _remember(self, expectation: Expectation) -> None:
        earlier = self._cohort.expectations.get(self._row, [])
        others = [each for each in earlier if each.alarm != expectation.alarm]
        self._cohort.expectations[self._row] = [*others, expectation][-MOST_EXPECTATIONS:]

    def _raise_unless_expected(self, index: int) -> list[Alarm]:
        record = self._record
        if self._is_expected(index):
            return []
        record["raised"], record["standing"] = self._settings.grid.start_of(index + 1), RAISED
        record["withheld"] = not self._is_news(int(record["raised"]))
        return [self._alarm(int(record["raised"]), None)]

    def _is_news(self, time: int) -> bool:
        heard = int(self._cohort.clocks[self._row]["heard"])  # 0 if no clock is involved
        pace = self._cohort.parts["pace"][self._row]
        return not heard or time >= news_since(self._settings, pace, heard)

    def _announce_if_fresh(self, next_bin: int) -> list[Alarm]:
        """An alarm that old data raised becomes news once it fires on fresh data."""
        record = self._record
        if not (record["withheld"] and record["standing"] == RAISED):
            return []
        latest = self._end_at(next_bin)
        # That rows were absent says nothing of the time before their sender was live.
        is_absence = self.signal == SILENT or (
            self.signal == DOWN and self._settings.gaps == "zero"
        )
        since = int(self._cohort.parts["pace"][self._row]["live_since"]) or NEVER
        if not self._is_news(latest) or (
            is_absence and latest - self._settings.grid.width <= since
        ):
            return []
        record["withheld"] = False
        return [self._alarm(max(latest, int(record["raised"])), None)]

    def _is_expected(self, index: int) -> bool:
        settings, known = self._settings, self._cohort.expectations.get(self._row, [])
        with self._cohort.guarded(self._row):
            if known:
                event = Expectation.of(self._alarm(self._end_at(index + 1), None), settings.method)
                for own in (each for each in known if each.alarm == event.alarm):
                    # It was marked while it lasted, so its length is still being learned.
                    if self._record["standing"] == MARKED and event.length > own.length:
                        self._remember(msgspec.structs.replace(own, length=event.length))
                decision = settings.stride * settings.grid.width
                return any(x.covers(event, decision) for x in self._cohort.expectations[self._row])
        return False

    def _end_at(self, index: int) -> int:
        after = index if self.signal == SILENT else int(self._latest["latest"][0]) + 1
        return self._settings.grid.start_of(after)

    def _end_alarm(self, index: int, ending: Ending) -> list[Alarm]:
        record = self._record
        if record["standing"] != RAISED:
            return []
        record["ended"] = max(self._end_at(index), record["raised"])
        return [self._alarm(int(record["ended"]), ending)]

    def _explain(self, length: int) -> Explanation:
        if self.signal == SILENT:
            return Explanation(f"No data for {say_duration(length)}", {})
        with self._cohort.guarded(self._row):
            return self._cohort.stepper.explain(self._row, length)
        return Explanation("An event that the detector failed to explain", {})

    def _alarm(self, until: int, ending: Ending | None) -> Alarm:
        record, length = self._record, until - int(self._record["start"])
        explanation = self._explain(length)
        details: dict[str, Any] = explanation.details | {
            "duration_seconds": length / SECOND,
            "severity": round(float(record["severity"]), 2),
        }
        alarm = Alarm(
            id=alarm_id(self._name, int(record["raised"])),
            stream=self._name,
            detector=self._settings.detector,
            state="resolved" if ending else "firing",
            direction=_DIRECTIONS[self.signal],
            start=format_time(record["start"]),
            raised=format_time(record["raised"]),
            end=format_time(until) if ending else None,
            score=round(min(float(record["score"]), 1), 4),
            summary=explanation.summary + _EPILOGUES.get(ending or "", ""),
            details=details | ({"ended": ending} if ending else {}),
            withheld="old data" if record["withheld"] else None,
            labels=self._settings.labels,
        )
        recent = self._cohort.recent.get(self._row)
        if recent and recent.talkers:
            return with_talkers(alarm, recent.talkers, self._settings.grid.width)
        return alarm
