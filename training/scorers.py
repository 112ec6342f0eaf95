"""Trains the two scorers, and sets their limits.

A few hundred real incidents can only support a plain network, which takes little note of what they
never show. So a second one learns the planted events. Each must be quiet on both kinds of stream.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tocsin_detectors.arrays import Floats, Records
from tocsin_detectors.gauge.offers import TAIL
from tocsin_detectors.gauge.records import CHANCES, MEASURES, POOLS, SCORER
from training.examples import Examples
from training.network import Bags, Recipe, fit_network, scores_of

Corpora = Mapping[str, Examples]

# Each corpus's weight, and the share of its incidents that one false alarm in 30 blocks is worth.
WEIGHTS = {
    "WSD": (3.0, 0.12),
    "ASD": (1.0, 0.3),
    "SMD": (1.5, 0.3),
    "KPIs": (1.5, 0.2),
    "NAB": (1.0, 0.03),
    "steady": (1.0, 0.08),
    "bursty": (0.4, 0.7),
    "young": (0.4, 0.05),
    "percentile": (0.2, 0.15),
}
REAL = Recipe(members=4, steps=1500, decay=8e-3, context=6.0)
PLANTED = Recipe(2, 20_000, 1e-4, 1.0, leniency=(0.5, 0.3), least_slope=0.3)
# How much each cares for the other's incidents, and for the other's quiet.
_PLANTED_IN_REAL, _REAL_IN_PLANTED = (0.25, 0.8), 0.6
_SHIFTS_IN_REAL = 0.2
# The share of the budget that each spends on its own streams, in bags. An alarm may cover several.
REAL_SHARE, PLANTED_SHARE = 1.25, 0.8


def first_scorers() -> Records:
    """A plain sum of the pooled statistics, for the first round of examples."""
    scorers = np.zeros(2, SCORER)
    scorers["direct"][:, POOLS:MEASURES] = 1
    scorers["limits"], scorers["doubling"] = 5.5 * (30 * CHANCES) ** -0.2, 3
    return scorers


def _bags(corpora: Corpora, *, priced: bool = True) -> tuple[Bags, Bags]:
    """Incidents, and quiet bags. Unpriced, those weigh what they add to a block's false alarms."""
    whole, wanted, quiet = sum(WEIGHTS[name][0] for name in corpora), [], []
    for name, each in corpora.items():
        weight, price = WEIGHTS[name]
        wanted.append(np.full(len(each.incidents), weight / whole / len(each.incidents)))
        quiet.append(each.weights * weight / whole / each.blocks * (30 * price if priced else 1))
    return (
        Bags(np.concatenate([x.incidents for x in corpora.values()]), np.concatenate(wanted), True),
        Bags(np.concatenate([x.quiet for x in corpora.values()]), np.concatenate(quiet), False),
    )


def _with_limits(scorer: Records, corpora: Corpora, share: float) -> Records:
    """The examples show only a middle range of chances well, so a line goes on from there."""
    incidents, quiet = _bags(corpora, priced=False)
    order = np.argsort(-(scores := scores_of(scorer, quiet.features)))
    limits = np.interp(share * CHANCES, quiet.weights[order].cumsum(), scores[order])
    places, (rare, common) = np.arange(len(CHANCES)), CHANCES.searchsorted([1 / 32, 2])
    known = places.clip(rare, common)
    slope = (limits[common] - limits[rare]) / (common - rare)
    scorer["limits"] = limits[known] + slope * (places - known)
    scorer["doubling"] = _doubling(scorer, incidents.features, limits[rare])
    return scorer


def _doubling(scorer: Records, incidents: Floats, limit: float) -> float:
    doubled, scores = incidents.copy(), scores_of(scorer, incidents)
    sizes = (1 + doubled[..., :MEASURES] / 8) ** 8 - 1  # This undoes the features' logarithm.
    doubled[..., :MEASURES] = 8 * ((1 + sizes + np.maximum(sizes, 0)) ** (1 / 8) - 1)
    is_near = np.abs(scores - limit) <= np.quantile(np.abs(scores - limit), 0.3)
    return float(np.median((scores_of(scorer, doubled) - scores)[is_near]))


def fit_scorers(real: Corpora, simulated: Corpora, seed: int = 0) -> Records:
    """With no `real` corpora, the planted events' scorer stands in for both."""
    planted, steady = _bags(simulated), {"steady": simulated["steady"]}
    if not real:
        quick = fit_network(planted, replace(PLANTED, steps=2000), seed)
        return _with_limits(quick, steady, PLANTED_SHARE / 4).repeat(2)
    labelled = _bags(real)
    others = map(Bags.weighted, planted, _PLANTED_IN_REAL)
    shifts = np.concatenate([each.planted for each in real.values()])
    lasting = Bags(shifts, np.full(len(shifts), _SHIFTS_IN_REAL / len(shifts)), True)
    first = fit_network([*labelled, lasting, *others], REAL, seed)
    second = fit_network([*planted, labelled[1].weighted(_REAL_IN_PLANTED)], PLANTED, seed)
    first, second = (
        _with_limits(first, real, REAL_SHARE),
        _with_limits(second, steady, PLANTED_SHARE),
    )
    # It is for clear events, so a looser budget is left to the other and to a stream's own scores.
    usual = np.interp(0, doublings := np.log2(30 * CHANCES), second["limits"][0])
    second["limits"] = usual - TAIL * second["doubling"] * np.minimum(doublings, 0)
    return np.concatenate([first, second])
