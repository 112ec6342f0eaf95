"""An alarm's explanation, by the names of its features."""

from collections.abc import Sequence

from tocsin_detectors.contract import CHANGE, Explanation
from tocsin_detectors.phrasing import say_apart, say_some
from tocsin_detectors.scann.drivers import Driver, is_combination

_MOST_SAID, _MOST_LISTED = 3, 10


def explain(
    drivers: list[tuple[str, Driver]],
    stopped: list[str],
    arrived: list[str],
    signal: int,
    p_value: float,
    gamma: float,
) -> Explanation:
    """The drivers that moved the alarm's way come first."""
    if signal != CHANGE:
        drivers = sorted(drivers, key=lambda each: signal * each[1].excess < 0)
    moved = _say_some(
        ["{} {} (usually {})".format(x, *say_apart(y.seen, y.usual)) for x, y in drivers]
    )
    if drivers and is_combination([each for _, each in drivers]):
        moved = f"An unusual combination: {moved}"
    parts = [
        moved,
        stopped and f"{_say_some(stopped)} stopped reporting",
        arrived and f"{_say_some(arrived)} reported for the first time",
    ]
    details = {
        "p_value": p_value,
        "gamma": round(gamma, 4),
        "features": [
            {
                "feature": name,
                "observed": each.seen,
                "usual": each.usual,
                "deviations": round(each.deviations, 2),
            }
            for name, each in drivers[:_MOST_LISTED]
        ],
        "driving_features": len(drivers),
        "stopped": stopped,
        "arrived": arrived,
    }
    return Explanation("; ".join(each for each in parts if each), details)


def _say_some(phrases: Sequence[str]) -> str:
    return say_some(phrases, len(phrases), _MOST_SAID)
