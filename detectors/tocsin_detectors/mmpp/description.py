"""What a model learned, as plain values."""

import math
from typing import Any

import numpy as np

from tocsin_detectors.baseline.week import WEEKDAYS
from tocsin_detectors.contract import Model
from tocsin_detectors.mmpp.profile import DAY_EFFECTS, SHAPES


def describe(model: Model) -> dict[str, Any]:
    parameters, (day_effect, shape) = model["parameters"], model["structure"]
    level = math.exp(parameters["level"])
    rates = model["profile"].reshape(7, -1).mean(axis=1, dtype=float) * level
    learned = {
        "rate": float(rates.mean()),
        "rate_by_day": dict(zip(WEEKDAYS, rates.tolist(), strict=True)),
        "structure": {"day_effect": DAY_EFFECTS[day_effect], "time_of_day": SHAPES[shape]},
        "structures_compared": [
            {"day_effect": DAY_EFFECTS[effect], "time_of_day": SHAPES[shape], "bits_per_bin": bits}
            for (effect, shape), bits in np.ndenumerate(model["evidence"].astype(object))
            if not math.isnan(bits)
        ],
        "noise": {
            "variance_to_mean": float(parameters["unit"] + parameters["white"] * rates.mean()),
            "wander": math.sqrt(parameters["wander"] + parameters["slight"]),
            "wander_correlation": float(parameters["memory"]),
            "drift_per_bin": math.sqrt(parameters["drift"]),
        },
        "limits": {
            "evidence_up": -math.log(parameters["enter_more"]),
            "evidence_down": -math.log(parameters["enter_fewer"]),
            "spike_up": float(parameters["spike_up"]),
            "spike_down": float(parameters["spike_down"]),
        },
    }
    if "day_intervals" in model:
        by_day = (model["day_intervals"].T * level).tolist()
        learned["credible_intervals"] = {
            "rate_by_day": dict(zip(WEEKDAYS, by_day, strict=True)),
            "event_length_in_bins": model["length_interval"].tolist(),
        }
    return learned
