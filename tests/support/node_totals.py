"""The totals of a steady network of six nodes, and `network_rate`'s verdicts on them."""

import json

import numpy as np

from benchmarks.accuracy.network_rate.traffic import (
    DETECTOR,
    between,
    node_totals,
    raised_in,
    traffic_of,
)
from tocsin_detectors.contract import Setup
from tocsin_detectors.grid import Grid

SETUP = Setup(Grid.of("1h"), false_alarms=1e-4, settle=24)
FIRST = 490_000
RATES = np.random.default_rng(0).gamma(2, 3, (6, 6))


def steady(bins):
    return np.tile(RATES, (bins, 1, 1))


def totals_of(rates):
    return node_totals(np.random.default_rng(1).poisson(rates))


def judge(keys, values, setup=SETUP, learned=200):
    """The verdicts after the first bins, and the details of the last explanation."""
    traffic = traffic_of(keys, values, FIRST)
    model = DETECTOR.fit(between(traffic, 0, learned), setup, 0)
    judged = DETECTOR.judge(model, between(traffic, learned, len(values)), setup)
    for explanation in judged.explanations.values():
        assert json.loads(json.dumps(explanation.details, allow_nan=False)) == explanation.details
    return judged.verdicts, judged.explanations.get(max(judged.explanations, default=0))


def signals(verdicts):
    return verdicts["signal"][raised_in(verdicts)].tolist()
