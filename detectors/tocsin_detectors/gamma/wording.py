"""Episodes and models in words and plain values."""

from typing import Any

import numpy as np

from tocsin_detectors.arrays import Floats, Record
from tocsin_detectors.contract import Explanation, Model
from tocsin_detectors.durations import SECOND
from tocsin_detectors.gamma.records import (
    ACTIVE,
    BURSTIER,
    CORRELATIONS,
    FLAT,
    LEVELS,
    SHAPES,
    SMOOTHER,
)
from tocsin_detectors.phrasing import say_duration, say_number

_KINDS = {BURSTIER: "burstier", SMOOTHER: "smoother", FLAT: "flat", ACTIVE: "active"}
_SIZES = 2 << np.arange(LEVELS)  # in bins
_CLEAR = 3.0  # standard deviations
_BAND = 2.0  # standard deviations either side, for a chart


def _plain(values: Floats) -> list[float]:
    return [float(f"{each:.4g}") for each in values]


def _by_scale(features: Floats, prefix: str = "") -> dict[str, list[float]]:
    return {
        f"{prefix}shape": _plain(np.exp(features[SHAPES].astype(float))),
        f"{prefix}correlation": _plain(np.tanh(features[CORRELATIONS])),
    }


def _laws(mean: float, q: Floats, r: Floats) -> dict[str, Any]:
    """A level whose sums were all equal has no q or r."""
    return {
        "m": _plain(mean * _SIZES),
        "q": [each or None for each in _plain(q)],
        "r": [each if shape else None for shape, each in zip(q, _plain(r), strict=True)],
    }


def _scales(width: int) -> list[float]:
    return [int(size) * width / SECOND for size in _SIZES]


def _say_change(
    name: str, deviations: Floats, top: int, details: dict[str, Any], width: int
) -> str:
    """The run of levels around `top` that moved the same way, and the values at `top`."""
    first = last = top
    moved = deviations * np.sign(deviations[top]) >= _CLEAR
    while first > 0 and moved[first - 1]:
        first -= 1
    while last < LEVELS - 1 and moved[last + 1]:
        last += 1
    low, high, peak = (say_duration(int(_SIZES[each]) * width) for each in (first, last, top))
    say = say_number if name == "shape" else lambda value: f"{round(value, 2) + 0.0:.2f}"
    seen, usual = say(details[name][top]), say(details[f"usual_{name}"][top])
    where = f"at {peak} ({seen}" if first == last else f"from {low} to {high} ({seen} at {peak}"
    return f"{name} {'up' if deviations[top] > 0 else 'down'} {where}, usually {usual})"


def explain_episode(verdict: Record, length: int, width: int) -> Explanation:
    kind, duration = int(verdict["kind"]), say_duration(length)
    mean, usual_mean = float(verdict["mean"]), float(verdict["usual_mean"])
    volume = f"{say_number(mean)} a bin, usually {say_number(usual_mean)}"
    details: dict[str, Any] = {
        "kind": _KINDS[kind],
        "mean": mean,
        "usual_mean": usual_mean,
        "scales_seconds": _scales(width),
    }
    if kind != FLAT:
        details |= _by_scale(verdict["features"]) | _laws(mean, verdict["q"], verdict["r"])
    if kind != ACTIVE:
        details |= _by_scale(verdict["usual_features"], "usual_")
    if kind == FLAT:
        return Explanation(f"{'Flat' if mean else 'No traffic'} for {duration}: {volume}", details)
    if kind == ACTIVE:
        return Explanation(f"Active for {duration} after being flat: {volume}", details)

    moves = {
        "correlation": verdict["deviations"][CORRELATIONS],
        "shape": verdict["deviations"][SHAPES],
    }
    sizes = np.abs(verdict["deviations"])
    clear = min(_CLEAR, sizes.max())
    furthest = [(name, int(np.abs(each).argmax())) for name, each in moves.items()]
    said = [(name, level) for name, level in furthest if abs(moves[name][level]) >= clear]
    headline = _KINDS[kind].capitalize()
    # The kind is that of the shapes' average, and pulses move them both ways.
    along = moves["shape"] * (1 if kind == SMOOTHER else -1)
    if -along.min() >= max(clear, along.max()):
        headline = "Burstier at some scales and smoother at others"
        said.append(("shape", int(along.argmax())))
    changes = [_say_change(name, moves[name], level, details, width) for name, level in said]
    changed = sizes.reshape(2, LEVELS).max(axis=0) >= clear
    details |= {f"{name}_deviation": _plain(each) for name, each in moves.items()}
    details["changed_scales_seconds"] = np.array(_scales(width))[changed].tolist()
    return Explanation(f"{headline} for {duration}: {'; '.join(changes)}; {volume}", details)


def describe_model(model: Model, width: int) -> dict[str, Any]:
    reference = model["reference"]
    mean, features = float(reference["centre"]["mean"]), reference["centre"]["features"]
    described = {
        "mean": mean,
        "windows": int(reference["windows"]),
        "scales_seconds": _scales(width),
    }
    if not reference["windows"]:
        return described
    reach = _BAND * np.sqrt(reference["covariance"].diagonal())
    return {
        **described,
        **_by_scale(features),
        **_by_scale(features - reach, "lower_"),
        **_by_scale(features + reach, "upper_"),
        **_laws(mean, model["q"], model["r"]),
        "typical_distance": float(reference["typical"]),
        "limit": float(reference["limit"]),
    }
