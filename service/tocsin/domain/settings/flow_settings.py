"""Which streams some flow records call for, and with what settings."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tocsin.domain.errors import InputError
from tocsin.domain.input.flows import CLUMPING, MEASURES, OWNER, SOURCE_LABEL, Flows, stream_of
from tocsin.domain.input.observations import name_problem
from tocsin.domain.settings.rules import labelled
from tocsin.domain.settings.streams import Settings, SettingsChange, resolve_settings
from tocsin_detectors.durations import (
    DAY,
    MILLISECOND,
    MINUTE,
    SECOND,
    format_duration,
    parse_duration,
)
from tocsin_detectors.traffic import NONE

# A source's bins wait as long as its records need, and its `grace` is only the limit to that.
_LONGEST_WAIT, _MOST_WAITING_BINS = 30 * MINUTE, 2000
_USUAL = SettingsChange.parse({"interval": "1m", "grace": "2m"})
_SHARED = {"interval", "timezone"}
# Traffic is bursty, so an alarm must be large as well as certain. Each size gate is the larger of
# a number and a rate a second, plus this many times what is usual.
_GATES = {
    OWNER: (20, 10, 2),
    "packets": (200, 100, 3),
    "bytes": (1e6, 1e6, 10),
    "syn": (10, 5, 2),
    "rst": (5, 1, 2),
    "largest_pair": (20, 10, 2),
    "surge": (30, 0, 2),
    "fan_out": (10, 0, 2),
    "fan_in": (10, 0, 2),
    "ports": (10, 0, 2),
    "graph": (20, 10, 2),
    "totals": (20, 10, 2),
}
_NETWORKS, _NETWORK_BINS = {"graph": "mzip_sbm", "totals": "network_rate"}, 10
# Attacks can be frequent. They must not raise a limit, or be joined as one stream that flaps.
_SPIKE_LIMIT, _SETTLE_BINS = 6, 120
_CLUMPING_RATE, _CLUMPING_FEWEST = 10, 1000  # flows a second, and in all


def measures_for(flows: Flows) -> list[str]:
    """Those that these records have the fields for."""
    records = flows.records
    unusable = {name for name in ("packets", "bytes", "syn", "rst") if not records[name].any()}
    if (records["port"] == NONE).all():
        unusable.add("ports")
    starts = records["start"]
    is_busy = len(starts) >= max(_CLUMPING_RATE * np.ptp(starts) / SECOND, _CLUMPING_FEWEST)
    if not (is_busy and np.mean(starts % (100 * MILLISECOND) > 0) > 0.5):
        unusable.add(CLUMPING)
    return [name for name in MEASURES if name not in unusable]


def owner_of(source: str) -> str:
    longest = stream_of(source, max(MEASURES, key=len))
    if problem := name_problem(source) or name_problem(longest):
        raise InputError(f"this cannot name a source of flows: {problem}")
    return stream_of(source, OWNER)


def flow_settings(
    source: str, measures: list[str], known: Callable[[str], Settings | SettingsChange]
) -> dict[str, Settings]:
    """By stream. `known` gives a stream's settings if it exists, or else what was asked for it.

    New streams take their interval and time zone from the first, which counts the flows.
    """
    found: dict[str, Settings] = {}
    shared = _USUAL
    for measure in measures:
        chosen = known(name := stream_of(source, measure))
        if isinstance(chosen, SettingsChange):
            asked = chosen.model_dump(exclude_unset=True, exclude={"detector", "options"})
            interval = asked.pop("interval", None)
            interval = interval if interval and measure == OWNER else shared.interval
            own = _defaults(measure, parse_duration(interval or ""))
            chosen = resolve_settings(SettingsChange.parse(own | asked).over(shared))
            chosen = labelled(chosen, {SOURCE_LABEL: source})
        if measure == OWNER:
            if chosen.capacity or chosen.aggregate != "sum":
                raise InputError(f"{name!r} counts flows, so it must add up one number a bin")
            shared = SettingsChange.parse(chosen.model_dump(include=_SHARED))
        found[name] = chosen
    return found


def _defaults(measure: str, width: int) -> dict[str, Any]:
    if measure == CLUMPING:
        return {"detector": "gamma", "interval": "100ms", "grace": _USUAL.grace}
    if measure in _NETWORKS and _NETWORK_BINS * width < DAY:
        width *= _NETWORK_BINS  # A graph shows its structure only where most hosts take part.
    settings: dict[str, Any] = {"interval": format_duration(width)}
    if measure == OWNER:
        settings["grace"] = format_duration(min(_LONGEST_WAIT, _MOST_WAITING_BINS * width))
    if measure == "shape":
        return settings | {"detector": "scann", "false_alarms": "1/1y"}
    least, rate, times = _GATES[measure]
    settings |= {"min_change": f"{max(least, rate * width / SECOND):.0f}+{100 * times}%"}
    settings |= {"direction": "up", "gaps": "zero"}
    if measure in _NETWORKS:
        return settings | {"detector": _NETWORKS[measure]}
    settings |= {"detector": "mmpp", "options": {"spike_limit": _SPIKE_LIMIT}}
    return settings | {"new_normal_after": format_duration(_SETTLE_BINS * width)}
