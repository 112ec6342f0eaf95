"""The detector's side of the contract."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tocsin_detectors.arrays import Record, Records
from tocsin_detectors.baseline.learning import Arrays
from tocsin_detectors.contract import Explanation, Likeness, Model, Options, Setup
from tocsin_detectors.driver.driven import BASELINE_MEMORY, Driven
from tocsin_detectors.driver.stepping import stepper
from tocsin_detectors.gauge import forward, records, upgrade
from tocsin_detectors.gauge.peaks import BLOCKS, Peaks, blank_peaks, learn_parts
from tocsin_detectors.gauge.scorer import trained_scorers
from tocsin_detectors.gauge.wording import explain_episode
from tocsin_detectors.policy.rules import patience_of


class Gauge(Driven):
    """A trained scorer weighs each departure from the baseline against the stream's own past."""

    format = 3
    takes = "value"
    state, verdict = records.STATE, records.VERDICT
    typical, note, scratch = records.TYPICAL, records.NOTE, records.SCRATCH
    kernel = stepper(forward.prepare, forward.weigh, forward.conclude)
    memory = BASELINE_MEMORY | {*Peaks._fields}
    remembered = BLOCKS
    format_1_verdict = upgrade.FORMAT_1_VERDICT
    format_2_parts = upgrade.FORMAT_2_PARTS

    def __init__(self, scorers: Records | None = None) -> None:
        self.given = trained_scorers() if scorers is None else scorers

    def blank_memory(self, count: int) -> Arrays:
        return blank_peaks(count)._asdict()

    def learn(self, arrays: Arrays, parts: Records, notes: Records, setup: Setup) -> None:
        past, stretch = Peaks(*map(arrays.__getitem__, Peaks._fields)), 2 * patience_of(setup.grid)
        learn_parts(past, arrays["profile"], arrays["typical"], self.given, parts, notes, stretch)

    def say(self, verdict: Record, length: int, setup: Setup) -> Explanation:
        return explain_episode(verdict, length, setup.grid)

    def likeness(self, details: Mapping[str, Any]) -> Likeness:
        # A spike that recurs is reported as noise, which takes much longer to die down.
        size = abs(details["peak"] - details["usual"])
        return Likeness((size,), busy=min(details.get("spread", size) / size, 1) if size else 1)

    def format_1_state(self, options: Options) -> np.dtype[Any]:
        return upgrade.FORMAT_1_STATE

    def upgrade_model(self, model: Model) -> Model:
        return upgrade.upgrade_model(model)

    def upgrade_state(self, old: Record, verdict: Record, state: Record) -> None:
        upgrade.upgrade_state(old, verdict, state)
