"""Every table of `scann`. It needs scikit-learn, for a baseline."""

import time

import numpy as np

from benchmarks.accuracy.scann import abilene, servers, tables
from benchmarks.accuracy.scann.streams import FAMILIES, alarms_on, correlated, raised_bins, skewed
from benchmarks.running import data_folder, table
from tocsin.domain.log.models import pack_arrays
from tocsin_detectors.contract import Setup
from tocsin_detectors.durations import DAY
from tocsin_detectors.grid import Grid
from tocsin_detectors.scann import Scann
from tocsin_detectors.vectors import Vectors

# Interval, days in a stream, and days in the budget of one alarm.
RUNS = (("5m", 15, 1), ("1h", 180, 30), ("1m", 30, 30))
TIMED_STEPS = 200
MOVES = {1200: 12, 1700: 25, 2200: 50, 2700: 100}  # first bin: standard deviations
MOVE_BINS, MOVE_RUNS = 5, 10


def budget() -> str:
    counts = np.zeros((len(FAMILIES), len(RUNS)), int)
    for row, family in enumerate(FAMILIES.values()):
        for column, (interval, days, period) in enumerate(RUNS):
            width, random = Grid.of(interval).width, np.random.default_rng([row, column])
            values = family(random, days * DAY // width, DAY // width)
            alarms = alarms_on(values, interval=interval, false_alarms=f"1/{period}d")
            counts[row, column] = len(raised_bins(alarms, width))
    allowed = np.array([days // period for _, days, period in RUNS])
    lines = [
        [name, *row, f"{row.sum() / allowed.sum():.2f}"]
        for name, row in zip(FAMILIES, counts, strict=True)
    ]
    heading = [f"{interval}, 1/{period}d, {days} days" for interval, days, period in RUNS]
    return table(["Stream", *heading, "Times the budget"], [["The budget", *allowed, ""], *lines])


def beside_skew() -> str:
    found, others = np.zeros(len(MOVES), int), 0
    moved = np.array(list(MOVES))[:, None] + np.arange(MOVE_BINS)
    for seed in range(MOVE_RUNS):
        values = skewed(np.random.default_rng([seed, 1]), 3000, 1440)
        values[moved, 0] = np.array(list(MOVES.values()))[:, None]
        raised = raised_bins(alarms_on(values, interval="1m"), Grid.of("1m").width)
        found += np.isin(moved, raised).any(axis=1)
        others += len(np.setdiff1d(raised, moved))
    heading = [f"Found, {size} deviations" for size in MOVES.values()]
    return table([*heading, "Other alarms"], [[*(f"{x} of {MOVE_RUNS}" for x in found), others]])


def _cost(features: int, bins: int) -> list[object]:
    detector, setup = Scann(), Setup(Grid.of("1m"), 1 / 43_200, settle=1440)
    values = correlated(np.random.default_rng(0), bins + TIMED_STEPS, features)
    names = tuple(f"f{at}" for at in range(features))
    history = Vectors(np.arange(bins), names, values[:bins]).traffic
    later = [Vectors(np.array([x]), names, values[[x]]).traffic for x in range(bins, len(values))]
    began = time.process_time()
    model = detector.fit(history, setup, seed=0)
    fitted, state = time.process_time(), detector.adopt(model, {}, setup)
    for traffic in later:
        state = detector.step(model, state, traffic, setup).state
    step = (time.process_time() - fitted) / TIMED_STEPS
    sizes = [f"{len(pack_arrays(each)) / 1000:,.0f} kB" for each in (model, state)]
    return [features, f"{bins:,}", f"{fitted - began:.1f} s", f"{1000 * step:.2f} ms", *sizes]


def cost() -> str:
    cases = ((4, 1000), (4, 2**15), (30, 2**15), (128, 2**15))
    return table(["Features", "Bins", "Fit", "Step", "Model", "State"], [_cost(*x) for x in cases])


def report() -> str:
    data = data_folder()
    sections = {
        "The paper's mixture": tables.paper(),
        "Labelled tables": tables.odds(data),
        "The budget": budget(),
        "Beside a skewed feature": beside_skew(),
        "Abilene": abilene.report(data),
        "Servers": servers.report(data),
        "Cost": cost(),
    }
    return "\n".join(f"### {title}\n\n{text}" for title, text in sections.items())
