"""The multivariate zero-inflated Poisson law of one pair's counts on M layers.

A pair is silent, or active on one layer alone, or active on all of them. On all of them, each
count is a Poisson count of its own plus one that the layers share. With one layer, the law is the
ordinary zero-inflated Poisson: the shared rate and the last weight are zero.
"""

import math
from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.compiled import kernel

# Estimates stay off the boundary, where scores are infinite.
_LOWEST_RATE, _PSEUDO_COUNT = 0.01, 0.5
_RESCALE_AT = 1e200  # far enough from overflow for one more factor


@dataclass(frozen=True)
class Law:
    """One row for each block, which is an ordered pair of communities."""

    rates: Floats  # each layer's own (lambda_m), then the shared one (lambda_0)
    weights: Floats  # silent (p_0), each layer alone (p_m), all layers (p_all)

    @property
    def layers(self) -> int:
        return int(self.rates.shape[1]) - 1

    def log_density(self, counts: Ints, block: Ints) -> Floats:
        return _posterior(counts, block, self.rates, self.weights)[0]

    def scores(self, counts: Ints, block: Ints) -> Floats:
        """The log density's gradient in the rates, then in every weight but the last."""
        _, shares, shared = _posterior(counts, block, self.rates, self.weights)
        rates, weights = self.rates[block], self.weights[block]
        alone = shares[:, 1:-1] * (counts / (rates[:, :-1] + rates[:, -1:]) - 1)
        scores = np.zeros((len(block), 2 * self.layers + 2))
        if self.layers == 1:
            scores[:, 0] = alone[:, 0]
            scores[:, 2] = shares[:, 0] / weights[:, 0] - shares[:, 1] / weights[:, 1]
            return scores
        together, odds = shares[:, -1], shares / weights
        scores[:, self.layers] = together * (shared / rates[:, -1] - 1)
        for layer in range(self.layers):
            own = (counts[:, layer] - shared) / rates[:, layer] - 1
            scores[:, layer] = alone[:, layer] + together * own
            scores[:, self.layers] += alone[:, layer]
        scores[:, self.layers + 1 :] = odds[:, :-1] - odds[:, -1:]
        return scores

    def improved(self, counts: Ints, block: Ints, mass: Floats, prior: float = 1.0) -> "Law":
        """One EM step on rows that occur `mass` times. A `prior` of 0 is maximum likelihood."""
        _, shares, shared = _posterior(counts, block, self.rates, self.weights)
        shares *= mass[:, None]
        blocks, rates = len(self.rates), self.rates[block]
        alone = shares[:, 1:-1] * counts / (rates[:, :-1] + rates[:, -1:])
        own = alone * rates[:, :-1] + shares[:, -1:] * (counts - shared[:, None])
        common = alone.sum(axis=1) * rates[:, -1] + shares[:, -1] * shared
        events = sums_by(block, np.column_stack([own, common]), blocks)
        members = sums_by(block, shares, blocks)
        chances = np.column_stack([members[:, 1:-1] + members[:, -1:], members[:, 1:].sum(axis=1)])
        pseudo = prior * _PSEUDO_COUNT
        return _bounded((events + pseudo * self.rates) / (chances + pseudo), members + pseudo)

    def draw(self, block: Ints, component: Ints, rng: np.random.Generator) -> Ints:
        """Counts from the given components, numbered as the weights are."""
        drawn = rng.poisson(self.rates[block])
        active = component[:, None] == np.arange(1, self.layers + 1)
        active |= component[:, None] == self.layers + 1
        counts: Ints = (drawn[:, :-1] + drawn[:, -1:]) * active
        return counts


def first_guess(counts: Ints, block: Ints, mass: Floats, blocks: int) -> Law:
    """A law from the patterns of zeros and the moments of the other counts."""
    layers, active = counts.shape[1], counts > 0
    width = active.sum(axis=1)
    kinds = np.column_stack([width == 0, active & (width == 1)[:, None], width > 1])
    members = sums_by(block, kinds * mass[:, None], blocks) + _PSEUDO_COUNT
    means = (sums_by(block, counts * mass[:, None], blocks) + _PSEUDO_COUNT) / (
        sums_by(block, active * mass[:, None], blocks) + _PSEUDO_COUNT
    )
    # EM moves the shared rate slowly, so it starts at its moment estimate: the layers' covariance.
    centred, full = counts - means[block], mass * (width == layers)
    products = (centred.sum(axis=1) ** 2 - (centred**2).sum(axis=1)) / max(layers**2 - layers, 1)
    covariance = np.bincount(block, products * full, blocks) / (
        np.bincount(block, full, blocks) + 1
    )
    least = means.min(axis=1)
    shared = np.clip(covariance, 0.1 * least, 0.9 * least) * (layers > 1)
    return _bounded(np.column_stack([means - shared[:, None], shared]), members)


def sums_by(group: Ints, rows: Floats, groups: int) -> Floats:
    """Column sums for each group, added in row order whatever else is in the batch."""
    return np.column_stack([np.bincount(group, column, groups) for column in rows.T]).astype(float)


def _bounded(rates: Floats, members: Floats) -> Law:
    rates = np.maximum(rates, _LOWEST_RATE)
    if rates.shape[1] == 2:
        rates[:, -1] = members[:, -1] = 0
    return Law(rates, members / members.sum(axis=1, keepdims=True))


@kernel
def _posterior(
    counts: Ints, block: Ints, rates: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each row's log density, its components' shares (r), and its mean shared count (k-bar)."""
    rows, layers = counts.shape
    log_density, shares, shared = np.empty(rows), np.empty((rows, layers + 2)), np.empty(rows)
    log_rates, log_weights = np.log(rates), np.log(weights)
    for row in range(rows):
        at = block[row]
        common = rates[at, layers]
        total, least, factorials, odds = 0, counts[row, 0], 0.0, common
        together = log_weights[at, layers + 1] - common
        for layer in range(layers):
            count = counts[row, layer]
            total, least = total + count, min(least, count)
            factorials += math.lgamma(count + 1.0)
            together += count * log_rates[at, layer] - rates[at, layer]
            odds /= rates[at, layer]
        # Each term of the sum over the shared count is a multiple of the one before.
        term, terms, moment = 1.0, 1.0, 0.0
        for part in range(least):
            term *= odds / (part + 1)
            for layer in range(layers):
                term *= counts[row, layer] - part
            terms, moment = terms + term, moment + term * (part + 1)
            if terms > _RESCALE_AT:
                together += math.log(terms)
                term, moment, terms = term / terms, moment / terms, 1.0
        shared[row] = moment / terms
        shares[row, 0] = log_weights[at, 0] if total == 0 else -np.inf
        shares[row, layers + 1] = together + math.log(terms)
        top = max(shares[row, 0], shares[row, layers + 1])
        for layer in range(layers):
            mean, alone = rates[at, layer] + common, -np.inf
            if counts[row, layer] == total:
                alone = log_weights[at, layer + 1] + total * math.log(mean) - mean
            shares[row, layer + 1], top = alone, max(top, alone)
        density = 0.0
        for component in range(layers + 2):
            shares[row, component] = math.exp(shares[row, component] - top)
            density += shares[row, component]
        for component in range(layers + 2):
            shares[row, component] /= density
        log_density[row] = top + math.log(density) - factorials
    return log_density, shares, shared
