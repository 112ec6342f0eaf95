"""Judges a stream's bins one by one, so that no result depends on how they were batched."""

import math

import numpy as np

from tocsin_detectors.arrays import Floats
from tocsin_detectors.contract import CHANGE, DOWN, QUIET, UP, Explanation, Model, Setup
from tocsin_detectors.network_contract import VERDICT, Judged, State
from tocsin_detectors.network_rate import episodes
from tocsin_detectors.network_rate.adoption import NEVER
from tocsin_detectors.network_rate.correlation import Correlation
from tocsin_detectors.network_rate.episodes import SUMS, Episode
from tocsin_detectors.network_rate.evidence import statistics, tamed, unbalanced
from tocsin_detectors.network_rate.options import LARGEST_RATE
from tocsin_detectors.network_rate.shapes import Shapes, phases
from tocsin_detectors.network_rate.totals import Totals, find, imbalances
from tocsin_detectors.network_rate.tracking import FAST, SLOW, compare, learn, resume
from tocsin_detectors.network_rate.wording import explain
from tocsin_detectors.policy.evidence import score_of
from tocsin_detectors.traffic import Traffic

_BAND = 3.0  # standard deviations
_UNKNOWN_DAY = 2.0  # times the limits, on a kind of day whose rhythm has not been seen
_IMBALANCE_EVIDENCE = 2.0  # times a limit: an imbalance is certain, whatever its size
_EXPLAIN_AGAIN = 1.2  # an episode is explained again whenever it has grown by this factor
_LONGEST_WAIT = 2  # times `settle`: a change that never holds still becomes normal all the same
_RETURN_WITHIN = 5  # times `settle`, or a long weekend: the old normal resumes without an alarm

_Verdict = tuple[float, float, float, float, int, int, int, bool]


class Watch:
    """One call of `step`, with its own copy of the state."""

    def __init__(self, model: Model, state: State, setup: Setup) -> None:
        self._model, self._setup, self._totals = model, setup, Totals.of(model)
        self._correlation, self._noise = Correlation(model), model["noise"]
        self._drift, self._floor = float(model["drift"]), int(model["floor"])
        self._tracks, self._sums = state["tracks"].copy(), state["sums"].copy()
        self._episode, self._last = Episode.of(state["episode"]), int(state["last"])
        # After an imbalance has settled, the balanced bins it takes to be checked again.
        self._excused = int(state["excused"])
        self._settled = int(state["settled"])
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
                verdicts[at] = self._skip(shape)
                continue
            gap = math.nan if missing[of_nodes].any() else float(imbalance[at])
            verdicts[at] = self._judge(now, values, shape, gap, widening[int(phase[at])])
        state = {
            "names": totals.names,
            "keys": totals.keys,
            "floor": model["floor"],
            "tracks": self._tracks,
            "sums": self._sums,
            "episode": self._episode.packed(),
            "last": np.array(self._last),
            "excused": np.array(self._excused),
            "settled": np.array(self._settled),
        }
        return Judged(verdicts, self._explanations, state)

    def _skip(self, shape: Floats) -> _Verdict:
        expected, noise = float((self._tracks["level"][:-1] * shape).sum()), self._noise[-1]
        variance = expected * (noise["unit"] + noise["white"] * expected)
        return self._verdict(expected + self._floor * len(shape), variance, 0.0, False)

    def _judge(
        self, now: int, values: Floats, shape: Floats, imbalance: float, widening: float
    ) -> _Verdict:
        model, tracks, setup = self._model, self._tracks, self._setup
        elapsed, self._last = 1 if self._last == NEVER else max(now - self._last, 1), now
        firing = self._episode.signal != QUIET
        resume(tracks, self._noise, np.maximum(values, 0), shape, elapsed)
        scores = compare(tracks, self._noise, values, shape, self._drift * elapsed, firing)
        scores = tamed(scores, model["burstiness"])
        distances = self._correlation.distances(scores[:, :-1])
        found = statistics(scores, distances / self._correlation.staleness(tracks["level"][:-1]))
        ratios = (found - model["usual"]) / (model["limits"] * widening)
        fast, slow = ratios.max(axis=1).tolist()
        moved = max(fast, slow) > 1
        imbalance = self._unexcused(imbalance)
        fast = max(fast, _IMBALANCE_EVIDENCE) if imbalance else fast

        # An episode on the muted side must not hide one on the other.
        if episodes.is_muted(self._episode.signal, setup):
            side = -self._episode.signal
            limits = (model["usual"] + model["limits"] * widening)[:, 1]
            for speed in (FAST, SLOW):
                if np.nanmax(side * scores[speed, :-1]) > limits[speed]:
                    self._restart()
                    self._episode.signal, self._episode.raised = side, now
        self._make_way(now, scores[FAST], ratios[FAST])
        if self._episode.is_stale(fast):
            self._restart()
        episode, volume = self._episode, self._sums[-1]
        episodes.add_bin(self._sums, tracks, setup.settle)
        usual = volume["expected"] / volume["bins"]
        episode.follow(now, fast, slow, min(tracks[-1]["expected"] / usual, 1) if usual else 1)
        episode.imbalance += imbalance

        if episode.signal == QUIET and max(fast, slow) > 1:
            recent = now <= self._settled + _RETURN_WITHIN * setup.settle
            if recent and not imbalance and episodes.has_returned(tracks, self._sums, self._noise):
                tracks["level"], self._settled = tracks["former"], NEVER
                return self._close(False)
            episode.raised = now
            deviations = episodes.deviations(self._sums, self._noise)
            episode.signal = episodes.direction_of(deviations) if moved else CHANGE
        elif episode.signal != QUIET and episode.explained:
            settled = self._settles(now)
            if settled or episode.is_over(setup.settle):
                return self._close(settled)
        if episode.signal == QUIET:
            learn(tracks, self._noise)
        elif episode.latest == now and episode.bins >= _EXPLAIN_AGAIN * episode.explained:
            episode.explained = episode.bins
            if not episodes.is_muted(episode.signal, setup):
                self._explanations[now] = explain(model, self._sums, episode, setup)
        return self._verdict(*self._volume(), max(fast, slow), False)

    def _settles(self, now: int) -> bool:
        """A change that takes another leap as it falls due must first hold its new level."""
        episode, settle = self._episode, self._setup.settle
        if not episode.has_lasted(now, settle):
            return False
        is_overdue = now >= episode.began + _LONGEST_WAIT * settle
        if is_overdue or episodes.is_steady(self._tracks, self._sums, self._noise):
            return True
        episode.raised = now
        self._sums["recent"] = self._sums["recent_exposure"] = 0
        return False

    def _make_way(self, now: int, scores: Floats, ratios: Floats) -> None:
        """What a few totals have been doing must not hide a sudden move of the whole network."""
        signal, (up, down) = self._episode.signal, ratios[-2:]
        side = UP if up > down else DOWN
        if max(up, down) <= 1 or side == signal or episodes.is_muted(side, self._setup):
            return
        if episodes.is_overtaken(self._sums, self._noise, scores, side):
            self._restart()
            if signal != QUIET:
                self._episode.signal, self._episode.raised = side, now

    def _unexcused(self, imbalance: float) -> float:
        if math.isnan(imbalance):
            return 0.0
        if not self._excused:
            return imbalance
        self._excused = self._setup.settle if imbalance else self._excused - 1
        return 0.0

    def _restart(self) -> None:
        self._episode = Episode()
        self._sums = np.zeros(len(self._sums), SUMS)

    def _close(self, settled: bool) -> _Verdict:
        tracks, shown = self._tracks, not episodes.is_muted(self._episode.signal, self._setup)
        if settled:
            memory = _RETURN_WITHIN * self._setup.settle
            episodes.settle(tracks, self._sums, self._noise, self._drift, memory)
            self._settled = self._last
            self._excused = self._setup.settle if self._episode.imbalance else self._excused
        tracks["smoothed"] = 0
        self._restart()
        return self._verdict(*self._volume(), 0, settled and shown)

    def _volume(self) -> tuple[float, float]:
        """The mean and variance of the sum of the totals that the latest bin has."""
        volume, present = self._tracks[-1], np.isfinite(self._tracks["observed"][:-1]).sum()
        return volume["expected"] + self._floor * present, volume["variance"]

    def _verdict(self, expected: float, variance: float, ratio: float, settled: bool) -> _Verdict:
        episode, reach = self._episode, _BAND * math.sqrt(variance)
        muted = episodes.is_muted(episode.signal, self._setup)
        band = expected, max(expected - reach, 0), expected + reach
        score = 0.0 if muted else score_of(float(ratio))
        if muted or episode.signal == QUIET:
            return (*band, score, 0, 0, QUIET, settled)
        return (*band, score, episode.began, episode.latest, episode.signal, False)
