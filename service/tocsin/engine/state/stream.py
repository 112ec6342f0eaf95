"""One stream inside the engine: its row in a cohort, its models, and its parked entries."""

import zlib
from collections import deque
from dataclasses import dataclass

import msgspec

from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.log.changes import AlarmEvent, Changes
from tocsin.domain.log.entries import Closed, Entry, Feedback, Fitted, Parked, Rows, weight_of
from tocsin.domain.log.models import ModelVersion, RefitJob, RefitReason
from tocsin.domain.settings.streams import Settings
from tocsin.engine.alarms.episodes import Episode
from tocsin.engine.binning.arrivals import joined
from tocsin.engine.judging.refits import age_of, job_for, plan_refit, refit_period
from tocsin.engine.state.cohort import Cohort
from tocsin.engine.state.records import NEVER
from tocsin_detectors.arrays import Record
from tocsin_detectors.contract import CHANGE, DOWN, UP


@dataclass(slots=True)
class Stream:
    name: str
    settings: Settings
    cohort: Cohort
    row: int
    staged: Fitted | None = None
    # None, not empty, for the many streams that wait for nothing.
    queue: deque[Parked] | None = None

    @property
    def plan(self) -> Record:
        return self.cohort.plans[self.row]

    @property
    def clock(self) -> Record:
        return self.cohort.clocks[self.row]

    @property
    def slot(self) -> int:
        return int(self.cohort.slots[self.row])

    @property
    def needs_model(self) -> bool:
        return bool(self.plan["next_bin"] == self.plan["barrier"])

    @property
    def puts_off_refit(self) -> bool:
        """A fit would take an open event for normal, so it waits until that may be so."""
        is_overdue = self._next_bin - self.plan["due"] >= self.settings.setup.settle
        is_open = self._episode.signal in (UP, DOWN, CHANGE)
        return is_open and not (is_overdue or self.settings.method.is_incremental)

    def event_of(self, alarm: Alarm) -> AlarmEvent:
        return AlarmEvent(alarm, int(self.plan["born"]))

    def interrupt(self, changes: Changes) -> None:
        changes.alarms += map(self.event_of, self._episode.resolve(self._next_bin, "interrupted"))

    def apply_feedback(self, changes: Changes, feedback: Feedback) -> None:
        alarm = Alarm.model_validate_json(feedback.alarm)
        if feedback.remark != "acknowledged" and alarm.detector == self.settings.detector:
            act = self._episode.expect if feedback.remark == "expected" else self._episode.accept
            with self.cohort.guarded(self.row):
                changes.alarms += map(self.event_of, act(alarm, self._next_bin))
            self.touch()

    @property
    def _episode(self) -> Episode:
        return Episode(self.cohort, self.row)

    @property
    def _next_bin(self) -> int:
        return int(self.plan["next_bin"])

    def touch(self) -> None:
        self.cohort.changed.add(self.row)

    def park(self, changes: Changes, sequence: int, entry: Entry, *, first: bool = False) -> None:
        queue = self.queue = self.queue or deque()
        place = 0 if not queue else queue[0].place - 1 if first else queue[-1].place + 1
        parked = Parked(self.name, place, sequence, entry)
        (queue.appendleft if first else queue.append)(parked)
        changes.parked[self.name, place] = parked
        changes.counts["backlog_bytes"] += weight_of(entry)
        changes.waiting[self.name] = queue[0].sequence

    def unpark(self, changes: Changes) -> Parked:
        assert self.queue
        parked = self.queue.popleft()
        changes.parked[self.name, parked.place] = None
        changes.counts["backlog_bytes"] -= weight_of(parked.entry)
        changes.waiting[self.name] = self.queue[0].sequence if self.queue else None
        self.queue = self.queue or None
        return parked

    def park_rows(self, changes: Changes, sequence: int, rows: Rows) -> None:
        """Joined to those before, where they can be: a long wait would leave an entry a request."""
        last = self.queue[-1] if self.queue else None
        if not (last and isinstance(last.entry, Rows) and (both := joined(last.entry, rows))):
            self.park(changes, sequence, rows)
            return
        assert self.queue
        self.queue[-1] = Parked(self.name, last.place, last.sequence, both)
        changes.parked[self.name, last.place] = self.queue[-1]
        changes.counts["backlog_bytes"] += len(rows.packed_readings)

    def waits_only_for_history_fit(self) -> bool:
        """If so, more history may overtake the fit, which would be out of date on arrival."""
        entries = [parked.entry for parked in self.queue or ()] if self.plan["for_history"] else []
        return self.needs_model and entries == [Closed(self.name)]

    def can_refit(self, reason: RefitReason) -> bool:
        if reason == "history":
            return bool(self.plan["started"])
        return bool(self.plan["seen"] >= self.settings.warm_up)

    def request_refit(self, changes: Changes, reason: RefitReason) -> None:
        self.cancel_refit(changes)
        job = plan_refit(self.name, self.settings.unlabelled, self.plan, reason)
        goes_on = reason == "schedule" and self.settings.method.is_incremental
        if goes_on and not self.cohort.parts["job"][self.row]["is_stale"]:
            job = msgspec.structs.replace(job, base=int(self.plan["version"]))
        self._ask(changes, job)

    def rebuild_model(self, changes: Changes) -> None:
        """In place of one that cannot judge. The stream waits for it, and so skips no bin."""
        self.plan["model_digest"] = 0
        self.request_refit(changes, "settings")

    def repeat_refit(self, changes: Changes, rewritten: int) -> None:
        """A fit under way may or may not have read this bin anew, so it is made again."""
        first, cut, _ = (latest := self.cohort.parts["job"][self.row]).tolist()
        latest["is_stale"] |= rewritten < cut
        if (barrier := int(self.plan["barrier"])) != NEVER and rewritten < cut:
            self.cancel_refit(changes)
            self.plan["barrier"] = barrier
            job = job_for(self.name, self.settings.unlabelled, self.plan, first, cut, "schedule")
            self._ask(changes, job)

    def _ask(self, changes: Changes, job: RefitJob) -> None:
        self.cohort.parts["job"][self.row] = job.first, job.cut, False
        changes.jobs[self.name] = job

    def cancel_refit(self, changes: Changes) -> None:
        if self.staged:
            self.staged = changes.staged[self.name] = None
        self.plan["barrier"], changes.jobs[self.name] = NEVER, None
        self.touch()

    def receive(self, changes: Changes, fitted: Fitted) -> None:
        if is_awaited(self.plan, fitted.born, fitted.ticket) and not self.staged:
            self.staged = changes.staged[self.name] = fitted
            changes.jobs[self.name] = None
            changes.counts["refits"] += fitted.model is not None
            changes.counts["failed_refits"] += fitted.error is not None
            self.install_if_due(changes)

    def install_if_due(self, changes: Changes) -> None:
        """At the bin fixed for it, a new model takes over. A failed refit keeps the old one."""
        if not (self.staged and self.needs_model):
            return
        model, plan = self.staged.model, self.plan
        changes.errors[self.name] = self.staged.error
        # Only a refit reads the history, so only it can tell how many holes a backfill filled.
        plan["seen"] = max(plan["seen"], self.staged.bins)
        if not (model or plan["model_digest"]):
            plan["version"] = 0
        if not (model or plan["version"] or self.staged.error):
            plan["due"] = -NEVER
        self.cancel_refit(changes)
        if model and model.version:
            self._use(changes, msgspec.structs.replace(model, effective=self._next_bin))
        # Loading the same history again changes nothing.
        elif model and not (model.reason == "history" and _digest(model) == plan["model_digest"]):
            plan["versions"] += 1
            numbered = msgspec.structs.replace(
                model, version=int(plan["versions"]), effective=int(plan["next_bin"])
            )
            self._use(changes, numbered)

    def roll_back(self, changes: Changes, model: ModelVersion) -> None:
        """A model of other settings is fitted again to its own bins, under the present ones."""
        self.cancel_refit(changes)
        settings, plan = self.settings.unlabelled, self.plan
        plan["due"] = plan["next_bin"] + refit_period(settings, age_of(plan))
        if model.fit_key == settings.fit_key and model.can_judge(settings.method):
            changes.errors[self.name] = None
            self._use(changes, msgspec.structs.replace(model, packed_memory=b""))
        else:
            plan["barrier"] = plan["next_bin"]
            job = job_for(self.name, settings, plan, model.first, model.cut, "settings")
            self._ask(changes, msgspec.structs.replace(job, version=model.version))

    def fail(self, changes: Changes, error: Exception) -> None:
        """Go on keeping history, and judge nothing until a new model comes."""
        self.plan["version"], self.plan["model_digest"], self.plan["failed"] = 0, 0, True
        self.cohort.stepper.forget_state(self.row)
        changes.faults[self.name] = error
        self.touch()

    def _use(self, changes: Changes, model: ModelVersion) -> None:
        changes.models[self.name].append(model)
        if self.plan["failed"]:
            self.plan["failed"], changes.faults[self.name] = False, None
        with self.cohort.guarded(self.row):
            arrays = self.cohort.set_model(self.row, model)
            setup = self._episode.prepare_for_new_model(self._next_bin)
            self.cohort.stepper.adopt(self.row, arrays, setup)
        self.plan["version"], self.plan["model_digest"] = model.version, _digest(model)
        self.cohort.parts["alarm"][self.row]["silence_limit"] = model.silence_limit


def is_awaited(plan: Record, born: int, ticket: int) -> bool:
    """Whether a stream still wants the answer to this refit job."""
    return bool(plan["barrier"] != NEVER and (plan["born"], plan["ticket"]) == (born, ticket))


def _digest(model: ModelVersion) -> int:
    return zlib.crc32(model.packed_arrays, model.cut & 0xFFFFFFFF)
