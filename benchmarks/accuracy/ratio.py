"""`ratio` on simulated failures among requests, beside `gauge` on the same shares."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.accuracy.datasets import Event
from benchmarks.accuracy.scoring import overlaps
from benchmarks.running import in_parallel, scan, table
from tocsin.cli.files.sources import Source
from tocsin.domain.input.ratios import paired
from tocsin.domain.log.entries import READING
from tocsin.domain.settings.streams import SettingsChange, resolve_settings
from tocsin.domain.times import parse_time
from tocsin_detectors.arrays import Floats
from tocsin_detectors.durations import DAY, MINUTE

WIDTH, PER_DAY = 5 * MINUTE, 288
STREAMS, WEEKS, YOUNG_WEEKS = 5, 16, 2
# Once a week, between 10:00 and 17:00, failures are this many times as likely for half an hour.
FACTOR, BINS = 5, 6


@dataclass(frozen=True)
class Family:
    share: float
    busiest: float  # requests in a bin at 14:00. At night there are 200 times fewer.
    noise: Callable[[np.random.Generator, int], Floats] = lambda random, size: np.ones(size)


FAMILIES = {
    "1% of up to 400": Family(0.01, 400),
    "0.1% of up to 40,000": Family(0.001, 40_000),
    "10% of up to 40": Family(0.1, 40),
    "Over-dispersed": Family(0.01, 4000, lambda random, size: random.gamma(8, 1 / 8, size)),
}


def simulate(family: Family, seed: int, planted: bool) -> tuple[dict[str, Source], list[Event]]:
    random, size = np.random.default_rng(seed), WEEKS * 7 * PER_DAY
    times = parse_time("2025-01-01") + np.arange(size) * WIDTH
    daylight = (1 - np.cos(2 * np.pi * (times % DAY / DAY - 1 / 12))) / 2
    of = random.poisson(family.busiest * (0.005 + 0.995 * daylight))
    share, events = family.share * family.noise(random, size), []
    for week in range(YOUNG_WEEKS, WEEKS if planted else 0):
        start = (7 * week + random.integers(7)) * PER_DAY + random.integers(10 * 12, 17 * 12)
        share[start : start + BINS] *= FACTOR
        events.append(Event(int(times[start]), int(times[start + BINS])))
    counts = np.empty(size, READING)
    counts["time"], counts["value"] = times, random.binomial(of, share.clip(max=1))
    shares = counts[of > 0]
    shares["value"] /= of[of > 0]
    inputs = {"ratio": paired(counts, None, of.astype(float))[:2], "gauge": (shares, None)}
    return {
        name: Source(
            name, resolve_settings(SettingsChange(detector=name, interval="5m")), None, *readings
        )
        for name, readings in inputs.items()
    }, events


def measure(name: str) -> list[object]:
    calm = [simulate(FAMILIES[name], seed, planted=False)[0] for seed in range(STREAMS)]
    eventful, events = simulate(FAMILIES[name], STREAMS, planted=True)
    row: list[object] = [name]
    for detector, source in eventful.items():
        spent = sum(len(scan(each[detector])) for each in calm) / (STREAMS * WEEKS * 7 / 30)
        alarms = [each for each in scan(source) if each.direction == "up"]
        found = sum(any(overlaps(each, event) for each in alarms) for event in events)
        row += [f"{spent:.2f}", f"{found} of {len(events)}"]
    return row


def report() -> str:
    heading = ["Family", "Times the budget", "Found", "`gauge`: times the budget", "Found"]
    return table(heading, in_parallel(measure, FAMILIES))
