"""Steps a stream's bins, and turns the unusual ones into episodes."""

import numpy as np

from tocsin_detectors.arrays import Floats, Records
from tocsin_detectors.contract import DOWN, QUIET, UP, VERDICT_FIELDS, Explanation, Model, Setup
from tocsin_detectors.network_contract import Judged, State
from tocsin_detectors.scann.drivers import drivers_of, explain, signal_of
from tocsin_detectors.scann.fit import readings_of
from tocsin_detectors.scann.levels import Drift, follow
from tocsin_detectors.scann.scoring import Scorer, energies, next_energy, steadied, swell_of
from tocsin_detectors.traffic import Traffic

VERDICT = np.dtype([*VERDICT_FIELDS, ("p_value", "f8"), ("gamma", "f8")])

_STRETCH = 128  # bins that are scored together in the hope that all are quiet
_CALM, _CALM_BINS = 0.75, 3  # an episode ends after so many bins under this share of the limit
_BETTER = 1.2  # a bin that is this much further out explains the episode anew
_MARGIN = 2.0  # the energy of a new normal is known from few bins
_RESUMABLE = 5  # times `settle`, in which the earlier levels return without an alarm
_MUTED = {"both": QUIET, "up": DOWN, "down": UP}


class Watch:
    """One call of `step`."""

    def __init__(self, model: Model, state: State, traffic: Traffic, setup: Setup) -> None:
        self._model, self._setup, self._scorer = model, setup, Scorer.of(model)
        self._drift = Drift(*(model[name] for name in Drift._fields))
        self._limit, self._usual = float(model["limit"]), model["usual"].tolist()
        self._state = {name: array.copy() for name, array in state.items()}
        self._watch, self._features = self._state["watch"][0], model["features"].tolist()
        self._index, self._values = traffic.index, readings_of(traffic, self._features, setup)
        self._verdicts = np.zeros(len(self._index), VERDICT)
        self._statistics = np.zeros(len(self._index))
        self._explanations: dict[int, Explanation] = {}

    def run(self) -> Judged:
        at, verdicts = 0, self._verdicts
        while at < len(self._index):
            at = self._go_quietly(at) if self._watch["kind"] == QUIET else self._go_on(at)
        if len(self._index):
            self._watch["last"] = self._index[-1]
        verdicts["expected"] = verdicts["lower"] = verdicts["upper"] = np.nan
        squares = np.minimum(self._statistics / self._limit, 1e50) ** 2
        verdicts["score"] = 1 - 1 / (1 + squares * squares)
        verdicts["p_value"], verdicts["gamma"] = annotations(self._model, self._statistics)
        return Judged(verdicts, self._explanations, self._state)

    def _follow(self, tracks: Records, start: int, stop: int) -> Floats:
        return follow(tracks, self._index[start:stop], self._values[start:stop], self._drift, True)

    def _statistic(self, residuals: Floats) -> float:
        return float(self._scorer.distance(residuals)[0] / swell_of(self._watch["energy"]))

    def _go_quietly(self, start: int) -> int:
        """Up to and including the next bin that passes the limit. It returns the bin after."""
        watch, tracks = self._watch, self._state["tracks"]
        residuals = self._follow(tracks.copy(), start, start + _STRETCH)
        rows = np.flatnonzero(~np.isnan(residuals).all(axis=1))
        distances = self._scorer.distance(residuals[rows])
        energy = energies(watch["energy"], watch["ceiling"], distances, *self._usual)
        statistics = steadied(distances, energy)
        quiet = int(np.append(statistics > self._limit, True).argmax())
        stop = start + (int(rows[quiet]) if quiet < len(rows) else len(residuals))
        self._statistics[start + rows[:quiet]], watch["energy"] = statistics[:quiet], energy[quiet]
        self._follow(tracks, start, stop)
        if quiet == len(rows):
            return stop
        if not self._resume(stop):
            self._statistics[stop] = statistics[quiet]
            self._begin(stop, residuals[stop - start])
        return stop + 1

    def _resume(self, at: int) -> bool:
        """Go back to the levels before the last lasting change, if this bin has done so."""
        if self._index[at] > self._watch["resumable_until"]:
            return False
        earlier = self._state["tracks"].copy()
        earlier["level"] -= self._state["shift"]
        statistic = self._statistic(self._follow(earlier, at, at + 1))
        if statistic > _CALM * self._limit:
            return False
        self._state["tracks"], self._statistics[at] = earlier, statistic
        self._watch["resumable_until"] = self._index[at]
        return True

    def _begin(self, at: int, residuals: Floats) -> None:
        watch, shadow = self._watch, self._state["tracks"].copy()
        present = ~np.isnan(self._values[at])
        shadow["level"][present], shadow["heard"][present] = (
            self._values[at, present],
            self._index[at],
        )
        shadow["count"], shadow["wild_run"], self._state["shadow"] = 1, 0, shadow
        watch["began"] = watch["latest"] = self._index[at]
        watch["calm_bins"] = watch["late_squares"] = watch["late_bins"] = 0
        watch["own_energy"] = next_energy(watch["energy"], np.inf, *self._usual)
        watch["kind"] = self._explain(at, residuals)
        self._mark(at)

    def _explain(self, at: int, residuals: Floats) -> int:
        ordinary = _CALM * self._limit * swell_of(self._watch["energy"])
        drivers = drivers_of(self._scorer, residuals, ordinary)
        p_value, gamma = annotations(self._model, self._statistics[at : at + 1])
        self._explanations[int(self._index[at])] = explain(
            drivers, self._features, self._values[at], float(p_value[0]), float(gamma[0])
        )
        self._watch["explained_at"] = self._statistics[at]
        return signal_of(drivers)

    def _mark(self, at: int) -> None:
        watch, verdict = self._watch, self._verdicts[at]
        if watch["kind"] not in (QUIET, _MUTED[self._setup.direction]):
            verdict["signal"] = watch["kind"]
            verdict["began"], verdict["latest"] = watch["began"], watch["latest"]

    def _go_on(self, at: int) -> int:
        """One more bin of an episode."""
        watch, state, settle = self._watch, self._state, self._setup.settle
        age, moved_on = self._index[at] - watch["began"], state["tracks"].copy()
        residuals = self._follow(moved_on, at, at + 1)
        if np.isnan(residuals).all():
            if age >= settle:
                watch["kind"] = QUIET
            self._mark(at)
            return at + 1
        swell, statistic = swell_of(watch["energy"]), self._statistic(residuals)
        own = self._statistic(self._follow(state["shadow"], at, at + 1))
        self._statistics[at] = statistic
        watch["own_energy"] = next_energy(
            watch["own_energy"], min(own, statistic) * swell, *self._usual
        )
        if 2 * age >= settle:
            watch["late_squares"] += (min(own, statistic) * swell / self._usual[0]) ** 2
            watch["late_bins"] += 1

        if statistic <= _CALM * self._limit:
            if not watch["calm_bins"]:
                unwidened = self._statistic(self._values[at : at + 1] - state["tracks"]["level"])
                watch["stayed"] = own <= _CALM * self._limit and unwidened > self._limit
            watch["calm_bins"] += 1
            if watch["calm_bins"] == _CALM_BINS:
                self._end(at, moved_on, watch["own_energy"], watch["stayed"])
        elif age >= settle:
            energy = max(watch["own_energy"], watch["late_squares"] / watch["late_bins"])
            self._end(at, state["shadow"], _MARGIN * energy, True)
        elif watch["kind"] == _MUTED[self._setup.direction] and min(own, statistic) > self._limit:
            # A further jump may be one that is wanted.
            if (kind := self._explain(at, residuals[0])) != watch["kind"]:
                watch["kind"], watch["began"] = kind, self._index[at]
            watch["latest"], watch["calm_bins"] = self._index[at], 0
        else:
            watch["latest"], watch["calm_bins"] = self._index[at], 0
            if statistic > _BETTER * watch["explained_at"]:
                self._explain(at, residuals[0])
        self._mark(at)
        return at + 1

    def _end(self, at: int, tracks: Records, energy: float, lasting: bool) -> None:
        watch, state = self._watch, self._state
        if lasting:
            state["shift"] = tracks["level"] - state["tracks"]["level"]
            watch["resumable_until"] = self._index[at] + _RESUMABLE * self._setup.settle
        state["tracks"], watch["energy"], watch["kind"] = tracks.copy(), energy, QUIET
        watch["ceiling"] = max(watch["ceiling"], energy)
        self._verdicts["settled"][at] = lasting


def annotations(model: Model, statistics: Floats) -> tuple[Floats, Floats]:
    """The p-value and gamma of each statistic."""
    _, levels, gamma = model["curve"][:, ::-1]
    reached, log_chances = model["p_values"]
    p_values = np.exp(np.interp(statistics, reached, log_chances, left=0))
    return p_values, np.interp(statistics, levels, gamma)
