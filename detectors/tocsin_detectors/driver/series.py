"""The small contract: a detector gives two statistics of a bin, and the policy does the rest."""

import math
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from tocsin_detectors.arrays import Floats, Record, Records, Singles
from tocsin_detectors.baseline import progress
from tocsin_detectors.baseline.description import DEVIATION
from tocsin_detectors.baseline.learning import Arrays
from tocsin_detectors.baseline.tracking import SEEN, UNSEEN
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import DOWN, QUIET, UP, VERDICT_FIELDS, Model, Setup
from tocsin_detectors.driver.driven import BASELINE_MEMORY, Driven
from tocsin_detectors.driver.stepping import OF_RANGE, STATE_FIELDS, Kernel, scratch_of, stepper
from tocsin_detectors.policy import episodes, onsets, tails
from tocsin_detectors.policy.evidence import observe, offer
from tocsin_detectors.policy.limits import Tail
from tocsin_detectors.policy.onsets import ONSET
from tocsin_detectors.policy.recurrence import held_back
from tocsin_detectors.policy.rules import rules_of
from tocsin_detectors.policy.tails import LOG_RATES, STEPS, Tables

BAND_DEVIATIONS = 3.0  # The band holds 99.7% of normal bins.
SPIKE, EVIDENCE = 0, 1  # the statistics: one bin's normal score, and a log likelihood ratio

_SHARES = np.array([0.3, 0.7])  # of the budget
# Evidence is a sum of bounded steps, so its tail is exponential and what lies beyond is events.
_TAILS = (
    Tail(shape=-0.05, shape_sd=0.2, scale=0.4, scale_sd=0.7, event_share=0.01),
    Tail(shape_sd=0.06, scale=1.0, scale_sd=0.25, event_share=0.25),
)
# Under a law that is exactly right, evidence passes h about e^-(h + this) times a bin.
_OVERSHOOT, _LEAST_EVIDENCE = 3.5, 2.0
_FLOORS = np.array(
    [-ndtri(np.exp(LOG_RATES)), np.maximum(-LOG_RATES - _OVERSHOOT, _LEAST_EVIDENCE)]
)
_PEAK_BLOCKS = 21  # the mean age of the peaks that set a mature stream's limits
_LASTING = 6.0  # evidence that no one bin gives
_NOTHING = np.dtype([("unused", "?")])


@kernel
def normal_band(law: Record, bin: Record) -> tuple[float, float]:
    return BAND_DEVIATIONS * DEVIATION * bin.noise, BAND_DEVIATIONS * DEVIATION * bin.noise


@kernel
def start_afresh(
    state: Record, profile: Record, action: int, scratch: Record, verdict: Record
) -> None:
    """What an episode has left in the statistics is forgotten when it ends."""
    if action >= episodes.END:
        state.running = scratch.blank


class SeriesDetector(Driven):
    """A subclass gives `takes`, `own`, `measure` and `say`.

    `measure(own, law, bin)` is a kernel. It updates the stream's `own` record from the baseline's
    outlook for a bin. It returns the bin's normal score, and the log likelihood ratios of a lasting
    rise and of a lasting fall.
    """

    format = 1
    memory = BASELINE_MEMORY | {"peaks", "peak_bins"}
    own: ClassVar[np.dtype[Any]]
    measure: ClassVar[Kernel]
    # A detector with a noise law of its own fits it in `learn`, and may draw its band by it.
    law: ClassVar[np.dtype[Any]] = _NOTHING
    band: ClassVar[Kernel] = normal_band
    # One that says more of an episode keeps that in more fields, which `conclude` fills in.
    state_fields: ClassVar[list[Any]] = []
    # With none, Numba would pass off other verdicts as these, with a warning.
    verdict_fields: ClassVar[list[Any]] = [("unused", "?")]
    conclude: ClassVar[Kernel] = start_afresh

    def __init_subclass__(cls) -> None:
        running = np.dtype([("own", cls.own), ("onsets", ONSET, 2), ("limits", "<f4", 2)])
        cls.state = np.dtype([("running", running), *cls.state_fields, *STATE_FIELDS])
        shared = [*VERDICT_FIELDS, *progress.VERDICT_FIELDS, ("is_total", "?")]
        cls.verdict = np.dtype([*shared, *cls.verdict_fields])
        # By side and statistic.
        cls.typical = np.dtype([("law", cls.law), ("limits", "<f4", (2, 2, len(LOG_RATES)))])
        noted = ("heights", "f4", (2, 2)), ("swing", "f4"), ("seen", SEEN), ("own", cls.own)
        cls.note = np.dtype([*noted])
        cls.scratch = scratch_of(("limits", "f8", (2, 2)), ("blank", running))
        cls.kernel = stepper(_prepare, _weigher(cls.measure, cls.band), cls.conclude)

    def blank_memory(self, count: int) -> Arrays:
        return {"peaks": np.zeros((count, 2, 2, STEPS), "f4"), "peak_bins": np.zeros(count)}

    def learn(self, arrays: Arrays, parts: Records, notes: Records, setup: Setup) -> None:
        ladders, tables = arrays["typical"]["limits"].copy(), tuple(map(tails.tables_of, _TAILS))
        noted = notes["heights"].copy(), notes["seen"]["action"].copy()
        block = int(arrays["profile"]["block"][0])
        _learn_limits(arrays["peaks"], arrays["peak_bins"], ladders, tables, parts, *noted, block)
        arrays["typical"]["limits"] = ladders

    def running_after(self, fitted: Record) -> Record:
        """A young fit opens no episode, so it may have ended on evidence that none has cleared."""
        return np.zeros((), self.state["running"])

    def limits(self, model: Model, setup: Setup) -> Floats:
        """By side and statistic."""
        limits = np.empty((2, 2))
        _set_limits(limits, model["typical"]["limits"].copy(), rules_of(setup)[0])
        return limits


@kernel
def _set_limits(limits: Floats, ladders: Singles, rules: Record) -> None:
    rate = rules.false_alarms / (2 if rules.muted == QUIET else 1)  # A muted side spends nothing.
    for side in range(2):
        for at in range(2):
            limits[side, at] = tails.limit_at(ladders[side, at], rate * _SHARES[at])


@kernel
def _prepare(
    profile: Record, typical: Record, given: Records, scratch: Record, is_fit: bool
) -> None:
    _set_limits(scratch.limits, typical.limits, scratch.rules)


def _weigher(measure: Kernel, band: Kernel) -> Kernel:
    @kernel
    def weigh(
        state: Record,
        profile: Record,
        typical: Record,
        given: Records,
        index: int,
        scratch: Record,
        note: Record,
    ) -> None:
        out, running, heights = scratch.outlook, state.running, note.heights
        scratch.band[0], scratch.band[1] = band(typical.law, out)
        if not math.isnan(out.observed):
            if out.elapsed > profile.block / 4:
                state.running = scratch.blank
            score, heights[0, EVIDENCE], heights[1, EVIDENCE] = measure(
                running.own, typical.law, out
            )
            heights[0, SPIKE], heights[1, SPIKE], note.own = score, -score, running.own
            note.swing = OF_RANGE * out.everyday_range
            tell = scratch.evidence, scratch.rules, scratch.limits
            _tell_policy(
                running.onsets,
                running.limits,
                state.episode,
                state.recurrence,
                *tell,
                index,
                out,
                heights,
            )

    return weigh


@kernel
def _tell_policy(
    both_onsets: Records,
    kept: Singles,
    episode: Record,
    recent: Record,
    evidence: Record,
    rules: Record,
    limits: Floats,
    index: int,
    out: Record,
    heights: Singles,
) -> None:
    seen, usual, swing = out.observed, out.expected, OF_RANGE * out.everyday_range
    for at in range(2):  # These do not rise during an episode, of which a refit may have learned.
        is_kept = out.signal != QUIET and 0 < kept[at] < limits[at, SPIKE]
        kept[at] = kept[at] if is_kept else limits[at, SPIKE]
    at = int(heights[0, SPIKE] < 0)
    distance, side = heights[at, SPIKE] / kept[at], DOWN if at else UP
    observe(
        evidence, rules, index, seen, usual, swing, distance, side, distance * side * out.signal
    )
    evidence.clarity = math.sqrt(min(out.fullness, 1.0))
    for at in range(2):
        onset, score, signal = both_onsets[at], float(heights[at, SPIKE]), DOWN if at else UP
        onsets.accumulate(onset, index, signal, score, seen, usual, out.exposure)
        began, departure = index, seen - usual
        if onsets.is_likelier(onset, score):
            began, departure = onset.began, (onset.observed - onset.expected) / onset.exposure
        if score > 0 and signal * departure > 0:
            alone = held_back(recent, rules, index, signal, score / limits[at, SPIKE], departure)
            ratio = max(alone, heights[at, EVIDENCE] / limits[at, EVIDENCE])
            offer(evidence, rules, episode, ratio, signal, 0, began, departure, swing)
            if began < index and evidence.signal == signal:
                evidence.peak, evidence.usual = onset.peak, onset.usual


@kernel
def _learn_limits(
    peaks: Singles,
    bins: Floats,
    ladders: Singles,
    tables: tuple[Tables, ...],
    parts: Records,
    heights: Singles,
    actions: Records,
    block: int,
) -> None:
    for part in parts:
        row, span = part.row, min(2 + part.block, _PEAK_BLOCKS) * block
        kept, start = math.exp((part.start - part.stop) / span), part.start
        if not bins[row] and start < part.stop:  # These were measured before anything was known.
            start, bins[row] = part.stop, 1.0
        bins[row] *= kept
        for at in range(start, part.stop):
            bins[row] += actions[at] == episodes.NORMAL
        for side in range(2):
            spikes, excursions, top = peaks[row, side, SPIKE], peaks[row, side, EVIDENCE], 0.0
            tails.forget(spikes, kept)
            tails.forget(excursions, kept)
            for at in range(start, part.stop):
                if actions[at] == UNSEEN:
                    continue
                # The bins of a lasting event say nothing of how far one bin goes alone.
                lasting = heights[min(at + 1, part.stop - 1), side, EVIDENCE]
                is_alone = max(lasting, heights[at, side, EVIDENCE]) < _LASTING
                if is_alone and heights[at, side, SPIKE] > 1:
                    tails.count_peak(spikes, heights[at, side, SPIKE])
                top = max(top, heights[at, side, EVIDENCE])
                if heights[at, side, EVIDENCE] <= 0 or at + 1 == part.stop:
                    tails.count_peak(excursions, top)
                    top = 0.0
            for at in range(2):
                ladder = ladders[row, side, at]
                tails.fill_limits(peaks[row, side, at], bins[row], tables[at], _FLOORS[at], ladder)
