"""False alarms and power on simulated networks whose parameters are learned from 100 bins."""

import numpy as np

from benchmarks.accuracy.network_rate.traffic import (
    DETECTOR,
    between,
    live,
    node_totals,
    raised_in,
    traffic_of,
)
from benchmarks.running import table
from tocsin_detectors.contract import Setup
from tocsin_detectors.grid import Grid

NODES, LEARNED, JUDGED, NETWORKS = 10, 100, 1440, 25
SETUP = Setup(Grid.of("1h"), false_alarms=1 / 720, settle=24)
KINDS = ("plain", "sparse", "over-dispersed", "seasonal", "wandering", "bytes")
EVENT_BINS, EVENTS = 12, 4
SIZES = (2, 4)  # standard deviations of the sender's total, added to one edge in each bin


def flows(kind: str, bins: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Traffic by bin, source and target, and the means that a perfect model would know."""
    rates = random.gamma(1.75, 1, (NODES, NODES)) * (random.random((NODES, NODES)) < 0.65)
    means = np.tile(rates * (0.03 if kind == "sparse" else 1), (bins, 1, 1))
    if kind == "seasonal":
        hours = np.arange(bins)[:, None, None] + random.uniform(0, 4, (NODES, 1))
        means *= 3 * (1 + 0.8 * np.sin(2 * np.pi * hours / 24))
    if kind == "wandering":
        means *= 10 * np.exp(random.normal(0, 0.02, means.shape).cumsum(axis=0))
    swing = 1.0
    if kind == "over-dispersed":
        means *= 5
        swing = random.gamma(3, 1 / 3, means.shape) * random.gamma(50, 1 / 50, (bins, 1, 1))
    counts = random.poisson(means * swing).astype(float)
    if kind != "bytes":
        return counts, means
    # Each count is a transfer of log-normal size.
    counts = random.poisson(10 * means).ravel()
    sizes = random.lognormal(9, 1, counts.sum()).round()
    volumes = np.bincount(np.repeat(np.arange(counts.size), counts), sizes, counts.size)
    return volumes.reshape(means.shape), 10 * means * np.exp(9.5)


def _trial(kind: str, seed: int) -> list[float]:
    random = np.random.default_rng([KINDS.index(kind), seed])
    first = 490_000 + int(random.integers(168))
    normal, means = flows(kind, LEARNED + JUDGED, random)
    traffic = traffic_of(*node_totals(normal), first)
    model = DETECTOR.fit(between(traffic, 0, LEARNED), SETUP, seed)
    verdicts = DETECTOR.judge(model, between(traffic, LEARNED, LEARNED + JUDGED), SETUP).verdicts
    found = np.zeros((len(SIZES), 2))
    spread = (normal - means).sum(axis=2).std(axis=0)
    for at, size in enumerate(SIZES):
        for event in range(EVENTS):
            source, target = random.choice(NODES, 2, replace=False)
            start = LEARNED + 12 + 6 * event
            changed = normal[: start + EVENT_BINS].copy()
            changed[start:, source, target] += random.poisson(size * spread[source], EVENT_BINS)
            keys, values = node_totals(changed[LEARNED:])
            judged = DETECTOR.judge(model, traffic_of(keys, values, first + LEARNED), SETUP)
            if (raised_in(judged.verdicts) >= start - LEARNED).any():
                edges = judged.explanations[max(judged.explanations)].details["edges"]
                named = [(edge["source"], edge["target"]) for edge in edges[:1]]
                found[at] += 1, named == [(f"n{source}", f"n{target}")]
    return [len(raised_in(verdicts)), *(found / EVENTS).ravel()]


def report() -> str:
    rows, budget = [], NETWORKS * JUDGED * SETUP.false_alarms
    for kind in KINDS:
        results = np.array([_trial(kind, seed) for seed in range(NETWORKS)])
        alarms, shares = results[:, 0].sum(), results[:, 1:].mean(axis=0)
        rows.append(
            (kind, f"{alarms:.0f}", f"{alarms / budget:.2f}", *(f"{x:.0%}" for x in shares))
        )
    wandering = [
        flows("wandering", LEARNED + JUDGED, np.random.default_rng(seed))[0]
        for seed in range(NETWORKS)
    ]
    runs = [live(traffic_of(*node_totals(each), 490_000), SETUP) for each in wandering]
    alarms = sum(np.count_nonzero(run.raised >= LEARNED) for run in runs)
    rows.append(
        ("wandering, with refits", alarms, f"{alarms / budget:.2f}", *[""] * 2 * len(SIZES))
    )
    power = [f"{what}, +{size} sd" for size in SIZES for what in ("Found", "Edge named")]
    return (
        f"{NETWORKS} networks of {NODES} nodes for each kind of traffic, node totals only, fitted "
        f"once on {LEARNED} hourly bins and judged on {JUDGED:,} more. The budget of 1/30d allows "
        f"{budget:.0f} alarms. An event adds to one edge, for {EVENT_BINS} bins, a multiple of the "
        "standard deviation of its sender's total. In wandering traffic each edge's rate is a "
        "random walk of 2% a bin, which soon leaves a single fit behind.\n\n"
        + table(["Traffic", "False alarms", "Times the budget", *power], rows)
    )
