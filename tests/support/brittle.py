"""A detector that fails when it is told to."""

import os
from pathlib import Path

from tocsin_detectors.gauge import Gauge

POISON = 666.0


class Brittle(Gauge):
    def step(self, models, states, batch, setup):
        verdicts = super().step(models, states, batch, setup)
        for start, stop in zip(batch.starts, batch.stops, strict=True):
            if POISON in batch.value[start:stop]:
                raise ArithmeticError("poisoned\x1b[2J")
        return verdicts

    def fit_many(self, tasks, setup):
        _fail_if_told("fit")
        return super().fit_many(tasks, setup)

    def adopt(self, model, state, setup):
        _fail_if_told("adopt")
        return super().adopt(model, state, setup)

    def explain(self, verdict, length, setup):
        _fail_if_told("explain")
        return super().explain(verdict, length, setup)


def _fail_if_told(method):
    if (Path(os.environ["BRITTLE_ORDERS"]) / method).exists():
        raise RuntimeError(f"{method} was told to fail")
