"""Judges a stream's bins one by one: tells the policy what they show, and obeys it."""

import math

import numpy as np

from tocsin_detectors.arrays import Floats, Record, Records
from tocsin_detectors.contract import CHANGE, DOWN, QUIET, UP, Explanation, Model, Setup
from tocsin_detectors.network_contract import VERDICT, Judged, State
from tocsin_detectors.network_rate import new_normal
from tocsin_detectors.network_rate.adoption import NEVER
from tocsin_detectors.network_rate.correlation import Correlation
from tocsin_detectors.network_rate.edge_test import edge_ratios
from tocsin_detectors.network_rate.evidence import statistics, tamed, unbalanced
from tocsin_detectors.network_rate.heading import along_episode, shares_of_limits
from tocsin_detectors.network_rate.options import LARGEST_RATE
from tocsin_detectors.network_rate.shapes import Shapes, phases
from tocsin_detectors.network_rate.sums import add_bin, deviations, direction_of
from tocsin_detectors.network_rate.totals import Totals, find, imbalances
from tocsin_detectors.network_rate.tracking import FAST, SLOW, compare, learn, restore
from tocsin_detectors.network_rate.wording import explain
from tocsin_detectors.policy import episodes
from tocsin_detectors.policy.evidence import EVIDENCE, gate_on, observe, offer
from tocsin_detectors.policy.rules import rules_of
from tocsin_detectors.traffic import Traffic

_BAND = 3.0  # standard deviations
_UNKNOWN_DAY = 2.0  # times the limits, on a kind of day whose rhythm has not been seen
_IMBALANCE_EVIDENCE = 2.0  # times a limit: an imbalance is certain, whatever its size
# Shares of its limit at which the EWMA may be showing the start of an event, and surely is.
_ONSET, _PLAIN = 0.3, 0.6
_LONGEST_ONSET = 30  # bins: the EWMA remembers nothing older
_SUDDEN = 2.0  # times a limit: a bin so far out is the start, whatever led up to it
_FARTHEST = 1e30  # the policy keeps distances in single precision


class Watch:
    """One call of `step`, with its own copy of the state."""

    def __init__(self, model: Model, state: State, setup: Setup) -> None:
        self._model, self._setup, self._totals = model, setup, Totals.of(model)
        self._correlation, self._noise = Correlation(model), model["noise"]
        self._drift, self._floor = float(model["drift"]), int(model["floor"])
        self._state = {name: state[name].copy() for name in ("tracks", "sums", "span", "episode")}
        self._tracks, self._sums, [self._span], [self._episode] = self._state.values()
        # After an imbalance has settled, the balanced bins it takes to be checked again.
        self._excused, self._last = int(state["excused"]), int(state["last"])
        self._latest = state["scores"]
        self._rules, self._evidence = rules_of(setup)[0], np.zeros(1, EVIDENCE)[0]
        self._explanations: dict[int, Explanation] = {}

    def run(self, traffic: Traffic) -> Judged:
        model, totals, setup = self._model, self._totals, self._setup
        cells, index = traffic.cells.records, traffic.index
        places = find(totals.keys, totals.keys_of_cells(traffic.cells.names, cells))
        starts, stops = (cells["index"].searchsorted(index + after) for after in (0, 1))
        shapes, phase = Shapes(model["shared_shape"], model["own_shape"]), phases(setup.grid, index)
        widening = np.ones(7)
        widening[model["unknown_days"]] = _UNKNOWN_DAY
        imbalance, of_nodes = np.zeros(len(index)), np.zeros(len(totals), bool)
        if model["balances"]:
            imbalance, both = imbalances(cells[np.isin(cells["index"], index)], index)
            imbalance *= unbalanced(imbalance, both)
            of_nodes = np.logical_or(*totals.sides())
        amounts = np.minimum(cells["value"], LARGEST_RATE)
        verdicts = np.zeros(len(index), VERDICT)
        for at, now in enumerate(index.tolist()):
            shape = shapes.at(phase[at : at + 1], setup.grid)[0] * np.ones(len(totals))
            # The spare place at the end, at UNKNOWN, takes totals that the model does not know.
            values = np.full(len(totals) + 2, 0.0 if setup.absent_is_zero else np.nan)
            values[places[starts[at] : stops[at]]] = amounts[starts[at] : stops[at]]
            values = values[:-2] - self._floor
            missing = np.isnan(values)
            if not traffic.seen[at] or missing.all():
                action, ratio = episodes.skip(self._episode, self._rules, now), 0.0
                mean, noise = float((self._tracks["level"][:-1] * shape).sum()), self._noise[-1]
                variance = mean * (noise["unit"] + noise["white"] * mean)
                _set_band(verdicts[at], mean + self._floor * len(shape), variance)
            else:
                gap = math.nan if missing[of_nodes].any() else float(imbalance[at])
                action = self._judge(now, values, shape, gap, widening[int(phase[at])])
                ratio = self._evidence["highest"]
                _set_band(verdicts[at], self._amounts(-1)[1], self._tracks[-1]["variance"])
            if action >= episodes.END:
                self._tracks["smoothed"] = 0
                self._restart()
            episodes.report(self._episode, self._rules, action, ratio, verdicts[at])
        state = {name: model[name] for name in ("names", "keys", "floor")} | self._state
        state |= {"last": np.array(self._last), "excused": np.array(self._excused)}
        state["scores"] = self._latest
        return Judged(verdicts, self._explanations, state)

    def _judge(
        self, now: int, values: Floats, shape: Floats, imbalance: float, widening: float
    ) -> int:
        """Returns the policy's action."""
        model, tracks, episode, evidence = self._model, self._tracks, self._episode, self._evidence
        elapsed, self._last = 1 if self._last == NEVER else max(now - self._last, 1), now
        is_open, imbalance = bool(episode["signal"] != QUIET), self._unexcused(imbalance)
        # A total may come back on its own. The return of them all is for the policy to find.
        may_return = episodes.may_return(episode, now)
        if not (may_return and new_normal.is_all_back(tracks, self._noise, values, shape)):
            restore(tracks, self._noise, np.maximum(values, 0), shape, elapsed)
        scores = compare(tracks, self._noise, values, shape, self._drift * elapsed, is_open)
        staleness = self._correlation.staleness(tracks["level"][:-1])
        self._latest = np.vstack([self._latest[1:], scores[FAST, :-1]])
        on_edges = edge_ratios(model, self._latest, scores[SLOW, :-1])
        on_edges /= widening * math.sqrt(staleness)
        scores = tamed(scores, model["burstiness"])
        distances = self._correlation.distances(scores[:, :-1])
        found = statistics(scores, distances / staleness)
        limits = model["limits"] * widening
        ratios = np.maximum(((found - model["usual"]) / limits).max(axis=1), on_edges).tolist()

        if is_open:
            self._follow(now, np.nan_to_num(scores), ratios, model["usual"] + limits, imbalance)
        else:
            self._look_out(now, scores[FAST], ratios, imbalance)
        action = episodes.decide(episode, evidence, self._rules)
        if action == episodes.BEGIN and is_open:
            self._gather(now, ratios, imbalance, afresh=True)
        self._obey(action)
        # The sums cover the whole episode, so each of its bins brings the explanation up to date.
        signal = int(episode["signal"])
        if action in (episodes.BEGIN, episodes.INSIDE) and signal != self._rules["muted"]:
            duration = (now + 1 - int(self._span["began"])) * self._setup.grid.width
            self._explanations[now] = explain(
                model, self._sums, self._span, signal, duration, scores[SLOW, :-1]
            )
        return action

    def _look_out(self, now: int, scores: Floats, ratios: list[float], imbalance: float) -> None:
        """Tell the policy of a bin while no episode is open."""
        sums, distance, ratio = self._sums, _distance(ratios[FAST], imbalance), max(ratios)
        side, is_stale = UP if scores[-1] > 0 else DOWN, self._is_stale(distance)
        if ratios[FAST] >= 1:
            side = direction_of(np.nan_to_num(scores))
            is_stale |= side == -direction_of(deviations(sums, self._noise))
        self._gather(now, ratios, imbalance, afresh=is_stale)
        observe(self._evidence, self._rules, now, *self._amounts(-1), 0.0, distance, side, 0.0)
        began, leader, excess = int(self._span["began"]), -1, math.nan
        if ratio >= 1:
            moved = deviations(sums, self._noise)
            side = direction_of(moved)
            leader = _leader(moved, side)
            excess = (sums["observed"] - sums["expected"])[leader] / max(sums["bins"][leader], 1)
        self._offer(leader, ratio, side, began, excess)
        self._offer_imbalance(imbalance, CHANGE, began)
        self._offer_return(now, sums, imbalance)

    def _follow(
        self, now: int, scores: Floats, ratios: list[float], limits: Floats, imbalance: float
    ) -> None:
        """Tell the policy of a bin while an episode is open."""
        span, signal = self._span, int(self._episode["signal"])
        shares, distance = shares_of_limits(scores, limits), _distance(ratios[FAST], imbalance)
        side = direction_of(scores[FAST]) if ratios[FAST] >= 1 else CHANGE
        moved = tamed(deviations(self._sums, self._noise), self._model["burstiness"][FAST])
        along = min(along_episode(shares[FAST], moved, signal, self._correlation), _FARTHEST)
        if max(ratios) < _PLAIN:  # Real totals wander so far for hours, and it is no event.
            along = min(along, 0.0)
        if distance >= 1 and (imbalance or signal in (side, CHANGE)):
            along = max(along, distance)
        # An episode whose direction is unclear for a bin is still that episode.
        side = signal if side == CHANGE else side
        self._gather(now, ratios, imbalance, afresh=False)
        observe(self._evidence, self._rules, now, *self._amounts(-1), 0.0, distance, side, along)
        against = (-signal * shares).max(axis=0) * (signal != CHANGE)
        span["opposed"] = span["opposed"] + 1 if against.max() >= 1 and along < 0 else 0
        if against.max() >= 1:
            began = now + 1 - max(int(span["opposed"]), 1)
            self._offer(int(against.argmax()), against.max(), -signal, began)
        self._offer(_leader(shares[FAST], side), max(ratios), signal, now)
        self._offer_imbalance(imbalance, CHANGE if signal == self._rules["muted"] else signal, now)
        alone = np.zeros_like(self._sums)
        add_bin(alone, self._tracks, self._setup.settle)
        self._offer_return(now, alone, imbalance)

    def _offer(
        self, track: int, ratio: float, signal: int, began: int, excess: float | None = None
    ) -> None:
        """The size gate is on this track's excess in a bin, by default the latest."""
        seen, usual = self._amounts(track)
        gate_on(self._evidence, self._rules, seen, usual)
        excess = seen - usual if excess is None else excess
        offer(self._evidence, self._rules, self._episode, ratio, signal, 0, began, excess, 0.0)

    def _offer_imbalance(self, imbalance: float, signal: int, began: int) -> None:
        evidence, rules, ratio = self._evidence, self._rules, _IMBALANCE_EVIDENCE
        if imbalance and evidence["signal"] == QUIET:
            gate_on(evidence, rules, evidence["expected"] + imbalance, evidence["expected"])
            offer(evidence, rules, self._episode, ratio, signal, 0, began, imbalance, 0.0)

    def _offer_return(self, now: int, sums: Records, imbalance: float) -> None:
        is_offered = self._evidence["signal"] != QUIET and not imbalance
        if is_offered and episodes.may_return(self._episode, now):
            self._evidence["former"] = new_normal.from_former(self._tracks, sums, self._noise)

    def _obey(self, action: int) -> None:
        tracks, settle = self._tracks, self._setup.settle
        if action == episodes.NORMAL:
            learn(tracks, self._noise)
        elif action == episodes.SETTLE:
            memory = int(self._episode["returns_until"]) - self._last
            new_normal.settle(tracks, self._sums, self._noise, self._drift, memory)
            self._excused = settle if self._span["imbalance"] else self._excused
        elif action == episodes.RETURN:
            new_normal.go_back(tracks)

    def _is_stale(self, fast: float) -> bool:
        """Whether the bins gathered so far have nothing to do with this one."""
        bins, slow = int(self._span["bins"]), float(self._span["slow"])
        if fast > 1 or bins >= _LONGEST_ONSET:
            return fast > _SUDDEN or slow < _PLAIN or bins >= 2 * _LONGEST_ONSET
        return slow < _ONSET

    def _gather(self, now: int, ratios: list[float], imbalance: float, *, afresh: bool) -> None:
        span = self._span
        if afresh or not span["bins"]:
            self._restart()
            span["began"] = now
        add_bin(self._sums, self._tracks, self._setup.settle)
        span["bins"] += 1
        span["imbalance"] += imbalance
        span["slow"] = ratios[SLOW]

    def _restart(self) -> None:
        self._sums[:] = self._state["span"][:] = 0

    def _unexcused(self, imbalance: float) -> float:
        if math.isnan(imbalance):
            return 0.0
        if not self._excused:
            return imbalance
        self._excused = self._setup.settle if imbalance else self._excused - 1
        return 0.0

    def _amounts(self, at: int) -> tuple[float, float]:
        """A track's latest value, and what was expected, in the stream's units."""
        track, height = self._tracks[at], self._floor
        if height and at in (-1, len(self._tracks) - 1):
            height *= int((~np.isnan(self._tracks["observed"][:-1])).sum())
        return float(track["observed"] + height), float(track["expected"] + height)


def _distance(fast: float, imbalance: float) -> float:
    return min(max(fast, _IMBALANCE_EVIDENCE * bool(imbalance)), _FARTHEST)


def _leader(shares: Floats, signal: int) -> int:
    """The track that is furthest out on this side."""
    return int((np.abs(shares) if signal == CHANGE else signal * shares).argmax())


def _set_band(verdict: Record, expected: float, variance: float) -> None:
    reach, verdict["expected"] = _BAND * math.sqrt(variance), expected
    verdict["lower"], verdict["upper"] = max(expected - reach, 0), expected + reach
