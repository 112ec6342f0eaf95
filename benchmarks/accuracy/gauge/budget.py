"""`gauge` on simulated streams: its false alarms against the budget, and its power."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from tocsin.domain.log.entries import READING
from tocsin.domain.settings.streams import SettingsChange, resolve_settings
from tocsin.domain.times import parse_time
from tocsin.engine.offline.replay import Replay
from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.durations import MINUTE

_BIN, _HOUR, _DAY, _WEEK = 5 * MINUTE, 12, 288, 2016
_MONDAY = parse_time("2026-01-05T00:00:00Z")
_BUDGET_DAYS = (7, 30)
_STREAMS, _WEEKS, _FIRST_WEEKS = 4, 16, 2
_EVENTS = ("spike", "level", "spread", "shape")
# Events come this many days apart, after a month to learn, so each fit has several in its past.
_QUIET_DAYS, _EVENT_DAYS, _ROUNDS, _EVENT_STREAMS = 28, 5, 3, 2

Random = np.random.Generator
Family = Callable[[Random, Floats], Floats]


def _autoregressive(memory: float) -> Family:
    def draw(random: Random, shape: Floats) -> Floats:
        shocks = random.normal(0, 5, len(shape))
        shocks[1:] *= np.sqrt(1 - memory**2)
        return 100 * shape + lfilter([1], [1, -memory], shocks)

    return draw


def _growing(random: Random, shape: Floats) -> Floats:
    return 1.02 ** (np.arange(len(shape)) / _WEEK) * random.normal(100 * shape, 5)


def _two_level(random: Random, shape: Floats) -> Floats:
    """Busy for half an hour at a time, and idle for three hours."""
    stays = random.geometric(np.resize([1 / 36, 1 / 6], len(shape)))
    busy = np.repeat(np.arange(len(stays)) % 2, stays)[: len(shape)]
    return random.normal(20 * shape + 60 * busy, 2)


FAMILIES: dict[str, Family] = {
    "Gaussian": lambda random, shape: random.normal(100 * shape, 5),
    "Skewed (log-normal)": lambda random, shape: 100 * shape * random.lognormal(0, 0.5, len(shape)),
    "AR(1) 0.9": _autoregressive(0.9),
    "AR(1) 0.99": _autoregressive(0.99),
    "Heavy tails (t, 3)": lambda random, shape: 100 * shape + 3 * random.standard_t(3, len(shape)),
    "Growing 2% a week": _growing,
    "Two-level": _two_level,
    "Poisson": lambda random, shape: random.poisson(20 * shape) * 1.0,
    "Over-dispersed": lambda random, shape: random.negative_binomial(5, 1 / (1 + 20 * shape)) * 1.0,
    "Sparse": lambda random, shape: random.poisson(0.05 * shape) * 1.0,
    "Huge": lambda random, shape: random.poisson(1e7 * shape) * 1.0,
}


def _shape(bins: Ints, seasonal: bool) -> Floats:
    """Busiest at noon, and lower at weekends."""
    weekend = bins // _DAY % 7 >= 5
    return 1 + seasonal * (
        np.where(weekend, 0.2, 0.5) * (1 - np.cos(2 * np.pi * bins / _DAY)) - 0.5
    )


def _raised(values: Floats, first: int, budget_days: int) -> Ints:
    """The bin that decided each alarm, counted from the stream's first."""
    given = {"detector": "gauge", "interval": "5m", "false_alarms": f"1/{budget_days}d"}
    readings, start = np.empty(len(values), READING), _MONDAY + first * _BIN
    readings["time"], readings["value"] = start + np.arange(len(values)) * _BIN, values
    replay = Replay()
    replay.create("stream", resolve_settings(SettingsChange.parse(given)))
    replay.feed("stream", readings)
    return np.array([(parse_time(each.raised) - start) // _BIN - 1 for each in replay.alarms], int)


def false_alarms(
    family: Family, seasonal: bool, budget_days: int, seed: int
) -> tuple[float, float]:
    """Alarms over the budget: from the first bin, and in the first weeks alone."""
    random, total, early = np.random.default_rng([seed, seasonal, budget_days]), 0, 0
    for _ in range(_STREAMS):
        first = int(random.integers(_WEEK))
        values = family(random, _shape(first + np.arange(_WEEKS * _WEEK), seasonal))
        raised = _raised(values, first, budget_days)
        total, early = total + len(raised), early + int((raised < _FIRST_WEEKS * _WEEK).sum())
    weekly = _STREAMS * 7 / budget_days
    return total / (weekly * _WEEKS), early / (weekly * _FIRST_WEEKS)


def power(family: Family, seed: int) -> dict[str, list[bool]]:
    """Whether each planted event raised an alarm while it lasted, at the default budget."""
    random = np.random.default_rng(seed)
    found: dict[str, list[bool]] = {event: [] for event in _EVENTS}
    for seasonal in (False, True) * _EVENT_STREAMS:
        events = _EVENTS * _ROUNDS
        shape = _shape(np.arange((_QUIET_DAYS + _EVENT_DAYS * len(events)) * _DAY), seasonal)
        values, planted = family(random, shape), []
        for number, event in enumerate(events):
            at = (_QUIET_DAYS + _EVENT_DAYS * number) * _DAY + 9 * _HOUR
            hours = slice(at, at + (1 if event == "spike" else 6 * _HOUR))
            twins = np.array([family(random, shape[hours]) for _ in range(200)])
            if event == "spike":
                values[hours] += 10 * twins.std(axis=0)
            elif event == "level":
                values[hours] += 3 * twins.std(axis=0).mean()
            elif event == "spread":
                values[hours] += np.sqrt(3**2 - 1) * (twins[0] - twins.mean(axis=0))
            elif seasonal:
                values[hours] = family(random, np.full(6 * _HOUR, shape.min()))
            else:
                continue
            planted.append((event, hours))
        raised = _raised(values, 0, _BUDGET_DAYS[-1])
        for event, hours in planted:
            found[event].append(bool(((raised >= hours.start) & (raised < hours.stop)).any()))
    return found


def report() -> str:
    lines = [
        f"Alarms over the budget in {_STREAMS} streams of {_WEEKS} weeks, from the first bin (in "
        f"brackets, in the first {_FIRST_WEEKS} weeks), and planted events found at 1/30d: a "
        "spike of 10 standard deviations, and six hours of a level 3 higher, of triple the "
        "spread, or of a day as quiet as the night.",
        "",
        "| Family | 1/7d flat | 1/7d seasonal | 1/30d flat | 1/30d seasonal "
        "| Spike | Level | Spread | Shape |",
        "|---|" + "--:|" * 8,
    ]
    for seed, (name, family) in enumerate(FAMILIES.items()):
        rates = [
            "{:.2f} ({:.1f})".format(*false_alarms(family, seasonal, days, seed))
            for days in _BUDGET_DAYS
            for seasonal in (False, True)
        ]
        shares = [f"{sum(hits)}/{len(hits)}" for hits in power(family, seed).values()]
        lines.append(f"| {' | '.join([name, *rates, *shares])} |")
    return "\n".join(lines)
