"""Reads the models and states of format 1, in which the detector kept its own episodes."""

from typing import Any

import numpy as np

from tocsin_detectors.arrays import Record, converted
from tocsin_detectors.contract import FORMAT_1_VERDICT_FIELDS, Model
from tocsin_detectors.gamma import records
from tocsin_detectors.gamma.records import CENTRE, FEATURES, LEVELS, REFERENCE, RUN

VERDICT = np.dtype(
    [
        *FORMAT_1_VERDICT_FIELDS,
        *(("kind", "i1"), ("mean", "f8"), ("usual_mean", "f8")),
        *((name, "f4", FEATURES) for name in ("features", "usual", "deviations")),
        *((name, "f4", LEVELS) for name in ("q", "r")),
    ]
)
_EPISODE = np.dtype(
    [
        *(("began", "i8"), ("latest", "i8"), ("side", "i8"), ("peak", "f8"), ("lull", "i8")),
        *(("windows", "i8"), ("distance", "f8"), ("centre", CENTRE), ("scatter", "f8")),
    ]
)


def state_layout(window: int) -> np.dtype[Any]:
    return np.dtype(
        [
            *(("reference", REFERENCE), ("is_outdated", "?"), ("centre", CENTRE)),
            *(("run", "f8", RUN), ("episode", _EPISODE), ("verdict", VERDICT)),
            *(("window", "i8"), ("filled", "i8"), ("bins", "f8", (window,))),
        ]
    )


def upgrade_model(model: Model) -> Model:
    """Only the name of a field has changed."""
    return {**model, "reference": model["reference"].view(REFERENCE)}


def upgrade_state(old: Record, verdict: Record, state: Record) -> None:
    episode, held = old["detector"]["episode"], old["detector"]["verdict"]
    state["recent"] = converted(np.array(episode), records.RECENT)
    state["verdict"] = converted(np.array(held), records.VERDICT)
    state["verdict"]["usual_features"] = held["usual"]
    verdict["usual_features"] = old["verdict"]["usual"]
    if episode["peak"]:
        state["unusual"] = episode["began"], episode["latest"] + 1
