"""Reads formats 1 and 2. A stream keeps its open episode, and its model is made anew."""

import numpy as np

from tocsin_detectors.arrays import Record, without
from tocsin_detectors.baseline.upgrade import shown_model
from tocsin_detectors.contract import FORMAT_1_VERDICT_FIELDS, Model
from tocsin_detectors.gauge.records import BY_CALM, BY_NOISE, BY_SIZE, STATE, VERDICT
from tocsin_detectors.policy.episodes import EPISODE

_SIZES = "offset", "spread", "usual_spread"
FORMAT_1_VERDICT = np.dtype(
    [*FORMAT_1_VERDICT_FIELDS, *((x, "f8") for x in ("peak", "usual", *_SIZES)), ("kind", "i1")]
)
FORMAT_1_STATE = np.dtype([("unused", "V365")])
FORMAT_2_PARTS = {
    "verdict": without(VERDICT, "severity", "is_drift", "is_total"),
    "detector": np.dtype([("before", "V137"), ("episode", EPISODE), ("after", "V214")]),
}
_FORMAT_2_KINDS = {5: BY_NOISE, 6: BY_CALM}


def upgrade_model(model: Model) -> Model:
    old: Record = model["parameters"]
    parts = [each < model["structure"][0] for each in range(3)]
    return shown_model(model, STATE, old["level"], old["gain"] * model["shape"], old["unit"], parts)


def upgrade_state(old: Record, verdict: Record, state: Record) -> None:
    episode, was = state["episode"], old["verdict"]
    episode["kind"] = _FORMAT_2_KINDS.get(int(episode["kind"]), BY_SIZE)
    episode["has_settled"] = False  # The former normal is not kept.
    if was.dtype == FORMAT_1_VERDICT:
        for name in _SIZES:
            verdict[name] = was[name]
        verdict["excess"] = was["offset"] * (verdict["latest"] + 1 - verdict["began"])
