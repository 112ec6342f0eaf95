"""Steps a stream's bins: tells the policy how unusual each is, and moves the levels as it says."""

import math
from functools import cached_property

import numpy as np

from tocsin_detectors.arrays import Bools, Floats, Ints, Record, Records
from tocsin_detectors.contract import CHANGE, QUIET, VERDICT_FIELDS, Explanation, Model, Setup
from tocsin_detectors.network_contract import Judged, State
from tocsin_detectors.policy import episodes
from tocsin_detectors.policy.evidence import EVIDENCE, observe, offer, score_of, size_gate
from tocsin_detectors.policy.rules import rules_of
from tocsin_detectors.scann import presence
from tocsin_detectors.scann.drivers import Driver, drivers_of, signal_of
from tocsin_detectors.scann.fit import readings_of
from tocsin_detectors.scann.jumps import follow_plateaus, note_moves, residuals_of
from tocsin_detectors.scann.levels import Drift, follow, restarted
from tocsin_detectors.scann.rhythm import rhythm_at
from tocsin_detectors.scann.scoring import Scorer, annotations, inflation_of, steadied, variances
from tocsin_detectors.scann.sizes import leader_of
from tocsin_detectors.scann.slides import anchored, slid_by, slide_ratios
from tocsin_detectors.scann.state import with_names
from tocsin_detectors.scann.wording import explain
from tocsin_detectors.traffic import Traffic

VERDICT = np.dtype([*VERDICT_FIELDS, ("p_value", "f8"), ("gamma", "f8")])

_STRETCH = 128  # bins that are scored together in the hope that all are quiet
_ORDINARY = 0.75  # without its drivers, a bin is under this share of the limit
_MARGIN = 2.0  # the variance of a new normal is known from few bins


class Watch:
    """One call of `step`."""

    def __init__(self, model: Model, state: State, traffic: Traffic, setup: Setup) -> None:
        self._model, self._setup, self._scorer = model, setup, Scorer.of(model)
        self._drift = Drift(*(model[name] for name in Drift._fields))
        self._limit, self._usual = float(model["limit"]), model["usual"].tolist()
        self._state = {name: array.copy() for name, array in state.items()}
        self._watch, self._episode = self._state["watch"][0], self._state["episode"][0]
        self._features, self._evidence = model["features"].tolist(), np.zeros(1, EVIDENCE)[0]
        names, self._presence = with_names(state, list(traffic.cells.names))
        self._state["names"], self._state["presence"] = names, self._presence
        self._index, self._named = traffic.index, readings_of(traffic, names.tolist(), setup)
        self._seen = self._named[:, names.searchsorted(model["features"])]
        self._offsets, self._scales = rhythm_at(model, self._index, setup.grid)
        self._values = np.ascontiguousarray(self._seen - self._offsets)
        self._verdicts = np.zeros(len(self._index), VERDICT)
        self._statistics = np.zeros(len(self._index))
        self._explanations: dict[int, Explanation] = {}

    @cached_property
    def _rules(self) -> Record:
        return rules_of(self._setup)[0]

    def run(self) -> Judged:
        at, verdicts = 0, self._verdicts
        while at < len(self._index):
            if self._episode["signal"] == QUIET:
                at = self._go_quietly(at)
            else:
                self._judge(at)
                at += 1
        if len(self._index):
            self._watch["last"], self._state["offsets"] = self._index[-1], self._offsets[-1]
        verdicts["expected"] = verdicts["lower"] = verdicts["upper"] = np.nan
        verdicts["peak"] = verdicts["usual"] = verdicts["excess"] = 0  # Explanations have these.
        verdicts["p_value"], verdicts["gamma"] = annotations(self._model, self._statistics)
        return Judged(verdicts, self._explanations, self._state)

    def _follow(self, tracks: Records, start: int, stop: int) -> Floats:
        return follow(tracks, self._index[start:stop], self._values[start:stop], self._drift, True)

    def _slides(self, anchors: Records, start: int, residuals: Floats) -> Floats:
        rows = slice(start, start + len(residuals))
        levels = self._values[rows] - residuals
        return slide_ratios(anchors, self._index[rows], levels, self._model, self._setup)

    def _notices(self, table: Records, start: int, stop: int) -> Ints:
        rules = self._setup.absent_is_zero, self._setup.settle
        is_news = bool(self._model["arrivals_are_news"])
        return presence.notices(table, self._named[start:stop], is_news, *rules)

    def _statistic(self, at: int, residuals: Floats) -> float:
        distance = self._scorer.distance(residuals.reshape(1, -1) / self._scales[at])[0]
        return float(distance / inflation_of(self._watch["variance"]))

    def _beyond_usual(self, statistic: float) -> float:
        """On the policy's scale: 0 for a usual bin, and 1 at the limit."""
        return float((statistic - self._usual[0]) / (self._limit - self._usual[0]))

    def _go_quietly(self, start: int) -> int:
        """Up to and including the next bin that may be an event. It returns the bin after."""
        state, watch = self._state, self._watch
        residuals = self._follow(state["tracks"].copy(), start, start + _STRETCH)
        stop = start + len(residuals)
        has_slid = np.abs(self._slides(state["anchors"].copy(), start, residuals)) >= 1
        is_due = has_slid.any(axis=(1, 2)) | self._notices(self._presence.copy(), start, stop).any(
            1
        )
        stop = start + int(np.append(is_due, True).argmax())
        rows = start + np.flatnonzero(~np.isnan(residuals[: stop - start]).all(axis=1))
        distances = self._scorer.distance(residuals[rows - start] / self._scales[rows])
        variance = variances(watch["variance"], watch["ceiling"], distances, *self._usual)
        statistics = steadied(distances, variance)
        quiet = int(np.append(statistics >= self._limit, True).argmax())
        stop = int(rows[quiet]) if quiet < len(rows) else stop
        self._statistics[rows[:quiet]], watch["variance"] = statistics[:quiet], variance[quiet]
        ratios = (statistics[:quiet] / self._limit).tolist()
        self._verdicts["score"][rows[:quiet]] = [score_of(each) for each in ratios]
        self._learn(start, stop)
        self._notices(self._presence, start, stop)
        if len(named := np.flatnonzero(~np.isnan(self._named[start:stop]).all(axis=1))):
            # This is all that `decide` does with a bin under the limit.
            self._episode["seen"] = self._index[start + named[-1]]
        if stop == start + len(residuals):
            return stop
        if self._judge(stop) == episodes.NORMAL and not np.isnan(residuals[stop - start]).all():
            distance = self._scorer.distance(residuals[[stop - start]] / self._scales[stop])
            watch["variance"] = variances(
                watch["variance"], watch["ceiling"], distance, *self._usual
            )[1]
        return stop + 1

    def _learn(self, start: int, stop: int) -> None:
        self._slides(
            self._state["anchors"], start, self._follow(self._state["tracks"], start, stop)
        )

    def _judge(self, at: int) -> int:
        episode, evidence, rules, state = self._episode, self._evidence, self._rules, self._state
        index, verdict = int(self._index[at]), self._verdicts[at]
        if np.isnan(self._named[at]).all():
            action = episodes.skip(episode, rules, index)
            episodes.report(episode, rules, action, 0.0, verdict)
            return action
        is_wild = np.abs(self._values[at] - state["jumps"]["previous"]) > self._drift.wild
        [noticed], tracks = self._notices(self._presence, at, at + 1), state["tracks"]
        onset = self._undo_slide(at) if self._is_following() else index
        residuals, drivers = self._measure(at)
        self._weigh(at, drivers, is_wild, onset)
        newcomers = self._weigh_notices(at, noticed)
        action = episodes.decide(episode, evidence, rules)
        episodes.report(episode, rules, action, evidence["highest"], verdict)
        is_shown = episodes.is_telling(episode, evidence, rules, action)
        if is_shown and (noticed.any() or (drivers and signal_of(drivers) != -episode["signal"])):
            [p_value], [gamma] = annotations(self._model, self._statistics[at : at + 1])
            self._explanations[index] = explain(
                [(self._features[each.column], each) for each in drivers] + newcomers,
                state["names"][noticed == presence.STOPPED].tolist(),
                state["names"][noticed == presence.ARRIVED].tolist(),
                int(episode["signal"]),
                float(p_value),
                float(gamma),
            )
        if action == episodes.NORMAL or not drivers:
            state["tracks"] = tracks
        self._obey(at, action, residuals)
        return action

    def _is_following(self) -> bool:
        """Whether the levels go on learning, as they do in an episode that has moved none."""
        return self._episode["signal"] == QUIET or not self._state["jumps"]["size"].any()

    def _undo_slide(self, at: int) -> int:
        """If the levels have slid, replace the tracks. It returns the bin in which that began."""
        tracks, anchors = self._state["tracks"].copy(), self._state["anchors"]
        [ratios] = self._slides(anchors.copy(), at, self._follow(tracks.copy(), at, at + 1))
        if np.abs(ratios).max() < 1:
            return int(self._index[at])
        slid, column = slid_by(ratios, self._model)
        tracks["level"] -= slid
        self._state["tracks"] = tracks
        return int(anchors["calm"][column]) + 1

    def _measure(self, at: int) -> tuple[Floats, list[Driver]]:
        """Set the bin's statistic. It returns its residuals, and its drivers if it is unusual."""
        jumps, values = self._state["jumps"], self._values[at]
        if self._is_following():
            jumps["size"], jumps["previous"] = 0, values
            residuals, displaced = self._residuals(at)
        else:
            note_moves(jumps, values, self._drift)
            residuals, displaced = self._residuals(at)
            follow_plateaus(jumps, values, displaced)
        drivers = self._drivers(at, residuals, displaced)
        fresh = [each for each in drivers if not displaced[each.column]]
        for each in fresh:
            jumps["size"][each.column], jumps["plateau"][each.column] = (
                each.excess,
                values[each.column],
            )
        if fresh and self._episode["signal"] != QUIET:  # Drift hid a part of their size.
            residuals, displaced = self._residuals(at)
            drivers = self._drivers(at, residuals, displaced)
        return residuals, drivers

    def _residuals(self, at: int) -> tuple[Floats, Bools]:
        jumps, tracks = self._state["jumps"], self._state["tracks"]
        return residuals_of(jumps, tracks, self._index[at : at + 1], self._values[at], self._drift)

    def _drivers(self, at: int, residuals: Floats, displaced: Bools) -> list[Driver]:
        self._statistics[at] = 0 if np.isnan(residuals).all() else self._statistic(at, residuals)
        if self._statistics[at] < self._limit:
            return []
        ordinary = _ORDINARY * self._limit * inflation_of(self._watch["variance"])
        seen, scales, bounds = self._seen[at], self._scales[at], self._model["bounds"]
        return drivers_of(
            self._scorer, seen, residuals / scales, scales, bounds, ordinary, displaced
        )

    def _weigh(self, at: int, drivers: list[Driver], is_wild: Bools, onset: int) -> None:
        episode, evidence, rules = self._episode, self._evidence, self._rules
        index, signal = int(self._index[at]), int(episode["signal"])
        ratio, distance = (
            self._statistics[at] / self._limit,
            self._beyond_usual(self._statistics[at]),
        )
        if not drivers:  # No one feature stands for the bin.
            distance = distance if ratio < 1 else 0.0
            observe(evidence, rules, index, math.nan, math.nan, 0.0, distance, signal, distance)
            evidence["highest"] = ratio if ratio < 1 else 0.0
            return
        (leader, swing), side = leader_of(drivers, self._model, rules), signal_of(drivers)
        # Features need not share a unit, so the policy sees a value only to hold it back.
        is_small = abs(leader.excess) < size_gate(rules, leader.seen, leader.usual, swing)
        seen = leader.seen if is_small else math.nan
        began = index if is_small else self._extend_run(index, side)
        if side == -signal and began < index and any(is_wild[each.column] for each in drivers):
            side = CHANGE  # It has not come to rest on the other side, so this is noise.
        along = -distance if side == -signal else distance
        observe(evidence, rules, index, seen, leader.usual, swing, distance, side, along)
        offer(evidence, rules, episode, ratio, side, 0, min(began, onset), leader.excess, swing)
        if evidence["signal"] != QUIET and episodes.may_return(episode, index):
            former = self._statistic(at, self._follow(self._former_tracks(), at, at + 1))
            evidence["former"] = self._beyond_usual(former) / distance

    def _weigh_notices(self, at: int, noticed: Ints) -> list[tuple[str, Driver]]:
        """Each counts as a bin just past the limit. It returns the new features that jumped."""
        episode, evidence, table = self._episode, self._evidence, self._presence
        jumped = []
        for column in np.flatnonzero(noticed).tolist():
            signal, excess, name = CHANGE, math.nan, table[column]
            if noticed[column] == presence.JUMPED:
                seen, usual = float(self._named[at, column]), float(name["level"])
                excess, evidence["base"] = seen - usual, usual
                driver = Driver(column, seen, usual, presence.deviations(name, seen))
                jumped.append((str(self._state["names"][column]), driver))
                signal = (
                    signal_of([driver]) if episode["signal"] == QUIET else int(episode["signal"])
                )
            began = int(self._index[at]) - max(int(name["absent"]) - 1, 0)
            offer(evidence, self._rules, episode, 1.0, signal, 0, began, excess, 0.0)
            evidence["distance"] = max(evidence["distance"], 1.0)
            evidence["along"] = max(evidence["along"], 1.0)
        return jumped

    def _extend_run(self, index: int, side: int) -> int:
        """The first of the bins in a row that have been past the limit on this side."""
        watch = self._watch
        if (watch["run_side"], watch["run_last"]) != (side, index - 1):
            watch["run_side"], watch["run_first"] = side, index
        watch["run_last"] = index
        return int(watch["run_first"])

    def _former_tracks(self) -> Records:
        tracks = self._state["tracks"].copy()
        tracks["level"] -= self._state["shift"]
        return tracks

    def _obey(self, at: int, action: int, residuals: Floats) -> None:
        state, watch, values = self._state, self._watch, self._values[at]
        index, is_following = int(self._index[at]), not state["jumps"]["size"].any()
        if action == episodes.RETURN:
            state["tracks"] = self._former_tracks()
            state["anchors"]["level"] -= state["shift"]
            # The shift is as old as the episode, so drift may have changed it since.
            state["tracks"]["heard"] = self._episode["began"]
        if action == episodes.BEGIN:  # The alarm that this one replaces has told of those.
            self._presence["allowed"][self._presence["absent"] > self._presence["allowed"]] = np.inf
        if action == episodes.SETTLE:
            presence.accept(self._presence, self._named[at])
            state["shift"] = np.zeros(len(values))
        if action == episodes.BEGIN or is_following:
            state["episode_tracks"] = restarted(state["tracks"], index, values)
            watch["late_squares"] = watch["late_bins"] = 0
        if is_following or action in (episodes.NORMAL, episodes.END, episodes.RETURN):
            self._learn(at, at + 1)
        elif action != episodes.BEGIN and not np.isnan(values).all():
            own = self._follow(state["episode_tracks"], at, at + 1)
            if 2 * (index - self._episode["began"]) >= self._setup.settle:
                nearest = self._scorer.distance(np.vstack([own, residuals]) / self._scales[at])
                watch["late_squares"] += (nearest.min() / self._usual[0]) ** 2
                watch["late_bins"] += 1
        if action == episodes.SETTLE and not is_following:
            tracks, before = state["episode_tracks"].copy(), state["tracks"]["level"]
            before = np.where(np.isnan(values), before, values - residuals)
            state["shift"] = np.where(state["jumps"]["size"] != 0, tracks["level"] - before, 0)
            state["tracks"], state["anchors"] = tracks, anchored(tracks["level"], index)
            watch["variance"] = _MARGIN * watch["late_squares"] / max(watch["late_bins"], 1)
            watch["ceiling"] = max(watch["ceiling"], watch["variance"])
