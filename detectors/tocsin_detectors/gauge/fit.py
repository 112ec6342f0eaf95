"""A fit steps through the bins since the last one, a block at a time, and learns from each.

It judges them at a fixed budget, and with a state of its own, to tell events from what is normal.
So a model does not depend on the stream's budget, nor on the alarms that it has raised.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise

import numpy as np

from tocsin_detectors.arrays import Ints, Records
from tocsin_detectors.baseline.learning import Baseline, increments, is_total, young_slope
from tocsin_detectors.baseline.memory import scalable
from tocsin_detectors.baseline.profile import block_of
from tocsin_detectors.baseline.seasons import Seasons, fit_seasons, no_seasons, outline_of
from tocsin_detectors.baseline.shift import aligned
from tocsin_detectors.baseline.week import local_times
from tocsin_detectors.contract import QUIET, Batch, Model, Series, Setup
from tocsin_detectors.gauge.forward import step_streams
from tocsin_detectors.gauge.peaks import BLOCKS, Peaks, add_notes, blank_peaks, summarise
from tocsin_detectors.gauge.records import LOG, NOTE, REAL, SCRATCH, STATE, TYPICAL, UNITS, VERDICT
from tocsin_detectors.grid import Grid
from tocsin_detectors.policy import episodes
from tocsin_detectors.policy.rules import rules_of

PROGRESS = np.dtype(
    [
        ("first", "<i8"),  # bin, from which blocks are counted
        ("next", "<i8"),
        ("block", "<i8"),  # of the last bin
        ("searched", "<i8"),  # the bin after the last search for seasons, else `first`
        ("events", "<i8"),  # since then
    ]
)

_BLOCKS_PER_ALARM = 15
# Until it has this many blocks, a stream is learned anew each time, and not searched for seasons.
_YOUNG = 3
# A search is due when the stream's age has doubled, or grown by a quarter with this many events.
_EVENTS = 2
_FIRST_BINS = 100  # are not judged, and the parts of the first block double from there
_SETTLES_TO_SEE = 5  # before a search can tell a new pace


def step(
    scorers: Records,
    models: Model,
    states: Records,
    batch: Batch,
    rules: Records,
    times: Ints,
    notes: Records | None = None,
) -> Records:
    """The verdicts. `rules` are by row, and `times` are local."""
    verdicts, notes = np.zeros(len(times), VERDICT), np.zeros(1, NOTE) if notes is None else notes
    learned = models["profile"], models["detail"], models["typical"], scorers
    bins = batch.rows, batch.starts, batch.stops, batch.index, times
    scratch = np.zeros(1, SCRATCH), np.empty(UNITS, np.float32)
    step_streams(*learned, states, *bins, batch.value, rules, *scratch, notes, verdicts)
    return verdicts


def needs_window(model: Model, cut: int, window: int) -> bool:
    """Whether a refit up to `cut` is to read the whole window, and not only the new bins."""
    first, start, _, searched, events = model["progress"].tolist()
    wait = min(searched - first, window) // (4 if events >= _EVENTS else 1)
    goes_on = "values" in model and cut - window <= start <= cut
    return bool(cut - searched >= wait or not goes_on)


def fit_model(scorers: Records, history: Series, setup: Setup) -> Model:
    return _afresh(scorers, *_search(history, setup), setup).model()


def refit_model(
    scorers: Records, model: Model, history: Series, setup: Setup, window: int
) -> Model:
    """`history` has the bins since the model's, or a whole window if `needs_window`."""
    cut, start = history.first + len(history.value), int(model["progress"]["next"])
    if not needs_window(model, cut, window):
        fit = _Fit.of(scorers, model, setup)
        fit.learn(history[start - history.first :])
        return fit.model()
    trimmed, seasons, total = _search(history, setup)
    profile = model["profile"]
    is_same = outline_of(seasons.record) == outline_of(profile["seasons"])
    if "values" in model and is_same and total == profile["is_total"] and start >= history.first:
        fit = _Fit.of(scorers, model, setup)
        fit.baseline.profiles["seasons"] = seasons.record
        fit.learn(history[start - history.first :])
        fit.end_search(seasons.record)
        return fit.model()
    return _afresh(scorers, trimmed, seasons, total, setup).model()


def _search(history: Series, setup: Setup) -> tuple[Series, Seasons, bool]:
    """The bins to learn from, their seasons, and whether they are a total."""
    history, block = history.trimmed(), block_of(setup.grid)
    latest = history[-(setup.window or len(history.value)) :].trimmed()
    total = is_total(latest.value)
    plain = increments(history) if total else history
    if len(latest.value) >= _YOUNG * block:
        seasons = fit_seasons(plain, setup, counts=False)
    else:
        seasons = no_seasons(plain[-len(latest.value) :])
    if not (seasons.record["slope"] or seasons.record["earlier_slope"]):
        slope = young_slope(seasons.history.value, block)
        seasons.record["slope"] = seasons.record["earlier_slope"] = slope
    return latest, seasons, total


def _afresh(
    scorers: Records, history: Series, seasons: Seasons, total: bool, setup: Setup
) -> "_Fit":
    baseline, progress, found = Baseline.blank(setup.grid), np.zeros((), PROGRESS), seasons.record
    baseline.profiles["seasons"], baseline.profiles["is_total"] = found, total
    progress["first"] = progress["searched"] = history.first
    progress["block"] = -1
    fit = _Fit(scorers, setup, baseline, blank_peaks(), progress)
    track = fit.state[0]["track"]
    baseline.start(track, seasons.history, float(found["earlier_slope"]))
    track["last_bin"], track["is_total"] = history.first - 1, total
    track["reading"] = history.value[0] - total * track["observed"]
    fit.summarise()
    fit.learn(history, int(found["shift"]), int(found["moved_at"]))
    if len(history.value) >= _YOUNG * block_of(setup.grid):
        fit.end_search(found)
    return fit


@lru_cache(maxsize=256)
def _fixed_rules(grid: Grid, settle: int, is_young: bool) -> Records:
    """Until the day's shape is known, an event cannot be told from it, so none is."""
    rules = rules_of(Setup(grid, 1 / (_BLOCKS_PER_ALARM * block_of(grid)), settle))
    rules["least"] = np.inf if is_young else 0
    return rules


@dataclass
class _Fit:
    scorers: Records
    setup: Setup
    baseline: Baseline
    past: Peaks
    progress: Records
    state: Records = field(default_factory=lambda: np.zeros(1, STATE))
    typical: Records = field(default_factory=lambda: np.zeros(1, TYPICAL))

    @classmethod
    def of(cls, scorers: Records, model: Model, setup: Setup) -> "_Fit":
        past = Peaks(*(model[name].copy() for name in Peaks._fields))
        own = model["progress"].copy(), model["state"].copy(), model["typical"].reshape(1)
        return cls(scorers, setup, Baseline.of(model), past, *own)

    def model(self) -> Model:
        """A young one is not gone on from, so it needs no memory."""
        is_young = self.progress["searched"] == self.progress["first"]
        own = {"typical": self.typical.reshape(()), "state": self.state, "progress": self.progress}
        past = {} if is_young else self.past._asdict()
        return {**self.baseline.arrays(with_memory=not is_young), **own, **past}

    def learn(self, history: Series, shift: int = 0, moved_at: int = 0) -> None:
        """If the day has moved by `shift` bins, the earlier ones are moved to match."""
        grid, age = self.setup.grid, history.first - int(self.progress["first"])
        times = local_times(grid, aligned(history.index, shift, moved_at))
        for number, part in _parts(age, len(times), block_of(grid)):
            if not np.isnan(history.value[part]).all():
                self._learn_part(history[part], times[part], number)
        self.progress["next"] = history.first + len(times)

    def _learn_part(self, bins: Series, times: Ints, number: int) -> None:
        baseline, past, track = self.baseline, self.past, self.state[0]["track"]
        profile, notes = baseline.profiles[0], np.empty(len(times) + 1, NOTE)
        rules = _fixed_rules(self.setup.grid, self.setup.settle, not profile["sights"].any())
        models = {
            "profile": baseline.profiles,
            "detail": baseline.detail[None],
            "typical": self.typical,
        }
        step(self.scorers, models, self.state, Batch.of(bins), rules, times, notes)

        notes, row, is_new = notes[:-1], number % BLOCKS, number != self.progress["block"]
        seen = notes["seen"].copy()
        self.progress["events"] += np.count_nonzero(seen["action"] == episodes.BEGIN)
        if len(changes := np.flatnonzero(seen["action"] >= episodes.SETTLE)):
            stretch, notes = (
                scalable(track["normal"]["noise"] / profile["noise"]),
                notes[changes[-1] :],
            )
            past.peaks[:, :, :LOG] *= stretch
            past.peaks[:, :, LOG:] *= bool(stretch)
            past.scores[:] = past.exposure[0] = 0
        if is_new or len(changes):
            past.peaks[row], past.bins[row], self.progress["block"] = 0, 0, number
        add_notes(past, self.scorers[REAL], notes, profile["block"], row, 2 * rules["patience"][0])
        baseline.learn(track, seen, times, number, is_new)
        self.summarise()

    def summarise(self) -> None:
        *_, noise = self.state[0]["track"]["normal"].item()
        self.typical = np.zeros(1, TYPICAL)
        summarise(self.past, self.scorers[REAL], noise, self.typical[0])

    def end_search(self, seasons: Records) -> None:
        """Take over the trend that was found, unless it is a new one, which has to be an event."""
        state, now = self.state[0], int(self.progress["next"])
        self.progress["searched"], self.progress["events"] = now, 0
        track, slope = state["track"], float(seasons["slope"])
        is_settled = now - track["changed_at"] > _SETTLES_TO_SEE * self.setup.settle
        is_known = track["progress"]["slope"] or slope == seasons["earlier_slope"]
        if is_settled and is_known and state["episode"]["signal"] == QUIET:
            track["progress"]["slope"] = slope


def _parts(age: int, length: int, block: int) -> Iterator[tuple[int, slice]]:
    """Cuts bins that begin at this age into parts of one block, each with its block's number."""
    early = [_FIRST_BINS << doublings for doublings in range((block // _FIRST_BINS).bit_length())]
    cuts = {*early, *range(age // block * block, age + length, block)}
    edges = [age, *sorted(each for each in cuts if age < each < age + length), age + length]
    for start, stop in pairwise(edges):
        yield start // block, slice(start - age, stop - age)
