"""`mmpp` on simulated counts: false alarms against the budget, and power on planted events."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from benchmarks.accuracy.datasets import Event
from benchmarks.accuracy.scoring import overlaps
from benchmarks.running import in_parallel, scan, table
from tocsin.cli.files.sources import Source
from tocsin.domain.log.entries import READING
from tocsin.domain.settings.streams import SettingsChange, resolve_settings
from tocsin.domain.times import parse_time
from tocsin_detectors.arrays import Floats
from tocsin_detectors.durations import DAY, MINUTE, WEEK

WIDTH, PER_DAY = 5 * MINUTE, 288
STREAMS, WEEKS, YOUNG_WEEKS = 5, 24, 2
BUDGET_DAYS = (7, 30)
# Each is planted once a week, on a day and at an hour drawn at random: its bins and its factor.
PLANTED = {"x5, 1 bin": (1, 5.0), "x2, 1 h": (12, 2.0), "x0.3, 2 h": (24, 0.3)}

Random = np.random.Generator


def _autocorrelated(memory: float, deviation: float = 0.2) -> Callable[[Random, int], Floats]:
    scale = deviation * np.sqrt(1 - memory**2)
    return lambda random, size: np.exp(lfilter([scale], [1, -memory], random.normal(size=size)))


@dataclass(frozen=True)
class Family:
    rate: float
    noise: Callable[[Random, int], Floats] = lambda random, size: np.ones(size)
    binomial: bool = False


FAMILIES = {
    "Poisson": Family(50),
    "Over-dispersed": Family(50, lambda random, size: random.gamma(8, 1 / 8, size)),
    "Under-dispersed": Family(50, binomial=True),
    "AR(1), 0.9, slight": Family(50, _autocorrelated(0.9, 0.06)),
    "AR(1), 0.9": Family(50, _autocorrelated(0.9)),
    "AR(1), 0.99": Family(1000, _autocorrelated(0.99)),
    "Heavy tails": Family(
        50, lambda random, size: np.exp(0.15 * random.standard_t(3, size).clip(-60, 60))
    ),
    "2% growth a week": Family(50, lambda _, size: 1.02 ** (np.arange(size) / PER_DAY / 7)),
    "Sparse, 0.01": Family(0.01),
    "Sparse, 0.5": Family(0.5),
    "Huge, 1e9": Family(1e9),
}


def simulate(
    family: Family, seed: int, weeks: int, planted: bool
) -> tuple[Source, dict[str, list[Event]]]:
    random, size = np.random.default_rng(seed), weeks * 7 * PER_DAY
    times = parse_time("2025-01-01") + (random.integers(7 * PER_DAY) + np.arange(size)) * WIDTH
    phase, weekend = 2 * np.pi * (times % DAY) / DAY, (times // DAY + 3) % 7 >= 5
    shape = np.exp(0.8 * np.sin(phase - 1.9) + 0.25 * np.sin(2 * phase)) * np.where(weekend, 0.6, 1)
    rate = family.rate * shape * family.noise(random, size)
    events: dict[str, list[Event]] = {name: [] for name in PLANTED}
    for week in range(YOUNG_WEEKS, weeks if planted else 0):
        for day, (name, (bins, factor)) in zip(
            random.permutation(7), PLANTED.items(), strict=False
        ):
            start = (7 * week + day) * PER_DAY + random.integers(PER_DAY - 2 * bins)
            rate[start : start + bins] *= factor
            events[name].append(Event(int(times[start]), int(times[start + bins])))
    readings = np.empty(size, READING)
    readings["time"] = times
    readings["value"] = (
        random.binomial((rate / 0.9).astype(int), 0.9) if family.binomial else random.poisson(rate)
    )
    settings = resolve_settings(SettingsChange(detector="mmpp", interval="5m"))
    return Source("simulated", settings, None, readings), events


def measure(name: str) -> list[list[object]]:
    rows = []
    for days in BUDGET_DAYS:
        budget, young, total, hindsight = f"1/{days}d", 0, 0, 0
        for seed in range(STREAMS):
            source, _ = simulate(FAMILIES[name], 100 * days + seed, WEEKS, planted=False)
            raised = [parse_time(alarm.raised) for alarm in scan(source, false_alarms=budget)]
            young += sum(time < source.readings["time"][0] + YOUNG_WEEKS * WEEK for time in raised)
            total += len(raised)
            hindsight += len(scan(source, hindsight=True, false_alarms=budget))
        source, events = simulate(FAMILIES[name], days, WEEKS, planted=True)
        alarms, power = scan(source, false_alarms=budget), []
        for kind, planted in events.items():
            matching = [
                each for each in alarms if (each.direction == "up") == (PLANTED[kind][1] > 1)
            ]
            power.append(
                np.mean([any(overlaps(each, event) for each in matching) for event in planted])
            )
        allowed = STREAMS * WEEKS * 7 / days
        ratios = [f"{count / allowed:.2f}" for count in (total, hindsight)]
        rows.append([name, budget, *ratios, f"{young / STREAMS:.1f}", *(f"{x:.2f}" for x in power)])
    return rows


def report() -> str:
    heading = ["Family", "Budget", "Live", "Hindsight", "First two weeks", *PLANTED]
    return table(heading, [row for rows in in_parallel(measure, FAMILIES) for row in rows])
