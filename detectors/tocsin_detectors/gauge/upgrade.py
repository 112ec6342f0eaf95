"""Reads the models and states of format 1, which had one more statistic."""

import numpy as np

from tocsin_detectors.arrays import Record, converted
from tocsin_detectors.contract import FORMAT_1_VERDICT_FIELDS, Model
from tocsin_detectors.gauge.records import BASELINE, PARAMETERS, RECENT
from tocsin_detectors.policy.rules import everyday_range
from tocsin_detectors.seasons.model import SEASONS

VERDICT = np.dtype(
    [
        *FORMAT_1_VERDICT_FIELDS,
        *((name, "f8") for name in ("peak", "usual", "offset", "spread", "usual_spread")),
        ("kind", "i1"),
    ]
)
STATE = np.dtype(
    [
        ("baseline", BASELINE),
        ("last_bin", "i8"),
        ("deviation", "f8"),
        ("statistics_and_episode", "V163"),
        ("recent", [(name, "f8") for name in RECENT.names or ()]),
        ("recent_alarms", "V65"),
    ]
)
_DROPPED = 1


def upgrade_model(model: Model) -> Model:
    old, parameters = model["parameters"], converted(model["parameters"], PARAMETERS)
    for name in ("spans", "limits"):
        parameters[name] = np.delete(old[name], _DROPPED, axis=-1)
    noise = old["unit"] * everyday_range(model["deviations"])
    parameters["everyday_range"] = max(old["gain"] * everyday_range(model["shape"]), noise)
    parameters["floor"] = 0 if old["level"] > 0 else -np.inf
    return {**model, "parameters": parameters, "seasons": np.zeros((), SEASONS)}


def upgrade_state(old: Record, verdict: Record, state: Record) -> None:
    for name in ("last_bin", "deviation"):
        state["running"][name] = old["detector"][name]
    state["recent"] = old["detector"]["recent"].item()
    for name in ("offset", "spread", "usual_spread"):
        verdict[name] = old["verdict"][name]
    verdict["excess"] = old["verdict"]["offset"] * (verdict["latest"] + 1 - verdict["began"])
