"""Judges a stream's bins one by one: tells the policy what they show, and obeys it."""

import math

import numpy as np

from tocsin_detectors.arrays import Floats, Record
from tocsin_detectors.contract import CHANGE, DOWN, QUIET, UP, Explanation, Model, Setup
from tocsin_detectors.network_contract import VERDICT, Judged, State
from tocsin_detectors.network_rate import new_normal
from tocsin_detectors.network_rate.adoption import NEVER
from tocsin_detectors.network_rate.correlation import Correlation
from tocsin_detectors.network_rate.evidence import statistics, tamed, unbalanced
from tocsin_detectors.network_rate.options import LARGEST_RATE
from tocsin_detectors.network_rate.shapes import Shapes, phases
from tocsin_detectors.network_rate.sums import add_bin, beyond_chance, deviations, direction_of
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
_ONSET, _PLAIN_ONSET = 0.3, 0.6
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
        return Judged(verdicts, self._explanations, state)

    def _judge(
        self, now: int, values: Floats, shape: Floats, imbalance: float, widening: float
    ) -> int:
        """Returns the policy's action."""
        model, tracks, episode, evidence = self._model, self._tracks, self._episode, self._evidence
        elapsed, self._last = 1 if self._last == NEVER else max(now - self._last, 1), now
        is_open, imbalance = bool(episode["signal"] != QUIET), self._unexcused(imbalance)
        restore(tracks, self._noise, np.maximum(values, 0), shape, elapsed)
        scores = compare(tracks, self._noise, values, shape, self._drift * elapsed, is_open)
        scores = tamed(scores, model["burstiness"])
        distances = self._correlation.distances(scores[:, :-1])
        found = statistics(scores, distances / self._correlation.staleness(tracks["level"][:-1]))
        limits = model["limits"] * widening
        ratios = ((found - model["usual"]) / limits).max(axis=1).tolist()

        if is_open or imbalance or max(ratios) >= 1:
            self._weigh(now, np.nan_to_num(scores), ratios, model["usual"] + limits, imbalance)
        else:  # It only makes the score, and may be the start of something.
            side = UP if scores[FAST, -1] > 0 else DOWN
            observe(evidence, self._rules, now, *self._amounts(-1), 0.0, ratios[FAST], side, 0.0)
            offer(evidence, self._rules, episode, max(ratios), side, 0, now, math.nan, 0.0)
            self._gather(now, ratios, 0.0, self._is_stale(ratios[FAST]))
        action = episodes.decide(episode, evidence, self._rules)
        if action == episodes.BEGIN and is_open:
            self._gather(now, ratios, imbalance, True)
        self._obey(action)
        # The sums cover the whole episode, so each of its bins tells, and lengthens it.
        if (
            action in (episodes.BEGIN, episodes.INSIDE)
            and episode["signal"] != self._rules["muted"]
        ):
            duration = (now + 1 - int(self._span["began"])) * self._setup.grid.width
            self._explanations[now] = explain(
                model, self._sums, self._span, int(episode["signal"]), duration, scores[SLOW, :-1]
            )
        return action

    def _weigh(
        self, now: int, scores: Floats, ratios: list[float], limits: Floats, imbalance: float
    ) -> None:
        """Tell the policy of a bin that passes a limit, or comes while an episode is open."""
        evidence, span, signal = self._evidence, self._span, int(self._episode["signal"])
        fast, has_moved = ratios[FAST], max(ratios) >= 1
        # Each total's score over the limit of the furthest one, and the volume's over its own.
        shares = scores / limits[:, 1:2]
        shares[:, -1] = scores[:, -1] / np.where(scores[:, -1] > 0, limits[:, 2], limits[:, 3])
        side = direction_of(scores[FAST]) if fast >= 1 else CHANGE
        distance = min(max(fast, _IMBALANCE_EVIDENCE * bool(imbalance)), _FARTHEST)
        along, is_stale = 0.0, False
        if signal == QUIET:
            is_other = fast >= 1 and side == -direction_of(deviations(self._sums, self._noise))
            is_stale = is_other or self._is_stale(distance)
        else:
            along = self._along(scores[FAST], shares[FAST], limits[FAST, 1])
            if distance >= 1 and (imbalance or signal in (side, CHANGE)):
                along = max(along, distance)
            # An open episode whose direction is unclear for a bin is still that episode.
            side = signal if side == CHANGE else side
        observe(evidence, self._rules, now, *self._amounts(-1), 0.0, distance, side, along)
        self._gather(now, ratios, imbalance, is_stale)

        sums = self._sums
        if signal == QUIET:
            if has_moved:
                moved = deviations(sums, self._noise)
                side, ratio = direction_of(moved), max(ratios)
                at = _leader(moved, side)
                excess = (sums[at]["observed"] - sums[at]["expected"]) / max(sums[at]["bins"], 1)
                self._offer(at, ratio, side, int(span["began"]), excess)
        else:
            sums = np.zeros_like(sums)
            add_bin(sums, self._tracks, self._setup.settle)
            against = 0.0 if signal == CHANGE else float((-signal * shares).max())
            span["opposed"] = span["opposed"] + 1 if against >= 1 and along < 0 else 0
            if against >= 1:
                at = _leader(shares[int((-signal * shares).max(axis=1).argmax())], -signal)
                self._offer(at, against, -signal, now + 1 - max(int(span["opposed"]), 1))
            self._offer(_leader(shares[FAST], side), max(ratios), signal, now)
        if imbalance and evidence["signal"] == QUIET:
            gate_on(evidence, self._rules, evidence["expected"] + imbalance, evidence["expected"])
            own = signal if signal not in (QUIET, self._rules["muted"]) else CHANGE
            offer(
                evidence,
                self._rules,
                self._episode,
                _IMBALANCE_EVIDENCE,
                own,
                0,
                int(span["began"]),
                imbalance,
                0.0,
            )
        if (
            not imbalance
            and evidence["signal"] != QUIET
            and episodes.may_return(self._episode, now)
        ):
            evidence["former"] = new_normal.from_former(self._tracks, sums, self._noise)

    def _offer(
        self, track: int, ratio: float, signal: int, began: int, excess: float | None = None
    ) -> None:
        """The size gate is on this track, by default in this bin alone."""
        seen, usual = self._amounts(track)
        gate_on(self._evidence, self._rules, seen, usual)
        excess = seen - usual if excess is None else excess
        offer(self._evidence, self._rules, self._episode, ratio, signal, 0, began, excess, 0.0)

    def _along(self, scores: Floats, shares: Floats, limit: float) -> float:
        """The bin's part in the direction that the episode's earlier bins took, over the limit."""
        signal = int(self._episode["signal"])
        moved = tamed(deviations(self._sums, self._noise), self._model["burstiness"][FAST])
        if signal != CHANGE:
            if signal * shares[-1] <= -1:  # The whole network has gone the other way.
                return float(signal * shares[-1])
            moved[signal * moved < 0] = 0
        if abs(moved[-1]) >= np.abs(moved).max():
            along = float(np.sign(moved[-1]) * shares[-1])
        else:
            weights = beyond_chance(moved)[:-1]
            weights = weights if weights.any() else moved[:-1]
            weights = weights / np.abs(weights).max()
            spread = math.sqrt(self._correlation.variance(weights))
            along = float((weights * scores[:-1]).sum()) / spread / limit
        # Its culprit may have changed.
        own = 0.0 if signal == CHANGE else float((signal * shares).max())
        return min(max(along, own) if own >= 1 else along, _FARTHEST)

    def _obey(self, action: int) -> None:
        tracks, settle = self._tracks, self._setup.settle
        if action == episodes.NORMAL:
            learn(tracks, self._noise)
        elif action == episodes.SETTLE:
            memory = int(self._episode["returns_until"]) - self._last
            new_normal.settle(tracks, self._sums, self._noise, self._drift, memory)
            self._excused = settle if self._span["imbalance"] else self._excused
        elif action == episodes.RETURN:
            tracks["level"] = tracks["former"]

    def _is_stale(self, fast: float) -> bool:
        """Whether the bins gathered so far have nothing to do with this one."""
        bins, slow = int(self._span["bins"]), float(self._span["slow"])
        if fast > 1 or bins >= _LONGEST_ONSET:
            return fast > _SUDDEN or slow < _PLAIN_ONSET or bins >= 2 * _LONGEST_ONSET
        return slow < _ONSET

    def _gather(self, now: int, ratios: list[float], imbalance: float, afresh: bool) -> None:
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
            height *= np.count_nonzero(~np.isnan(self._tracks["observed"][:-1]))
        return float(track["observed"] + height), float(track["expected"] + height)


def _leader(shares: Floats, signal: int) -> int:
    """The track that is furthest out on this side."""
    return int((np.abs(shares) if signal == CHANGE else signal * shares).argmax())


def _set_band(verdict: Record, expected: float, variance: float) -> None:
    reach, verdict["expected"] = _BAND * math.sqrt(variance), expected
    verdict["lower"], verdict["upper"] = max(expected - reach, 0), expected + reach
