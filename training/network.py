"""Fits one monotone network to bags of bins."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from tocsin_detectors.arrays import Floats, Ints, Records
from tocsin_detectors.gauge.records import FEATURES, MEASURES, POOLS, SCORER, UNITS

Net = list[Floats]  # weights, biases, outputs, direct weights and an offset

_BATCH, _RATE, _REDRAW = 192, 0.02, 250


@dataclass(frozen=True)
class Recipe:
    members: int  # They share the units. The mean of several networks is steadier than one.
    steps: int
    decay: float
    context: float  # Features of the context are divided by so many of their deviations.
    # The loss is the logistic one at 0. Above that, a bag that is far wrong pulls less and less
    # (Zhang and Sabuncu, 2018). One figure is for quiet bags, and the other for incidents.
    leniency: tuple[float, float] = (0.0, 0.0)
    least_slope: float = 0.0  # of the score in each pooled statistic, so that it never levels off


@dataclass(frozen=True)
class Bags:
    features: Floats  # by bag, bin and feature
    weights: Floats
    are_incidents: bool

    def weighted(self, weight: float) -> "Bags":
        return replace(self, weights=weight * self.weights)

    def slopes(self, scores: Floats, recipe: Recipe) -> Floats:
        """Of the loss, by the highest score of each bag."""
        sign = 1 if self.are_incidents else -1
        right = np.maximum(expit(sign * scores), 1e-3) ** recipe.leniency[self.are_incidents]
        slopes: Floats = -sign * expit(-sign * scores) * right
        return slopes


def _forward(net: Net, bags: Floats) -> tuple[Floats, Floats]:
    """The hidden layer of each bin, and the scores by bag and bin."""
    sums = (bins := bags.reshape(-1, FEATURES)) @ net[0] + net[1]
    hidden = sums * ((sums > 0) == (np.arange(len(net[1])) % 2 == 0))
    return hidden, (hidden @ net[2] + bins @ net[3] + net[4]).reshape(bags.shape[:2])


def scores_of(scorer: Records, bags: Floats) -> Floats:
    """Of each bag's highest bin. The scorer is an array of length 1."""
    net = [scorer[0][name] for name in ("weights", "biases", "outputs", "direct")]
    scores: Floats = _forward([*net, np.zeros(1)], bags)[1].max(axis=1)
    return scores


def _gradients(net: Net, bags: Bags, chosen: Floats, shares: Floats, recipe: Recipe) -> Net:
    hidden, scores = _forward(net, chosen)
    best = np.arange(len(chosen)) * chosen.shape[1] + scores.argmax(axis=1)
    slopes = (shares * bags.slopes(scores.ravel()[best], recipe)).astype(np.float32)
    inner, bins = slopes[:, None] * net[2] * (hidden[best] != 0), chosen.reshape(-1, FEATURES)[best]
    outer = slopes @ hidden[best], slopes @ bins, slopes.sum(keepdims=True)
    return [bins.T @ inner, inner.sum(axis=0), *outer]


def _draw(net: Net, bags: Bags, recipe: Recipe, random: np.random.Generator) -> tuple[Ints, Floats]:
    """Batches of the bags that are most wrong, with weights that make up for that."""
    slopes = bags.slopes(_forward(net, bags.features)[1].max(axis=1), recipe)
    chances = bags.weights * (np.abs(slopes) + (0.05 if bags.are_incidents else 0.002))
    chances /= chances.sum()
    drawn = random.choice(len(chances), (_REDRAW, _BATCH), p=chances)
    return drawn, bags.weights[drawn] / chances[drawn] / _BATCH


def _fit_member(examples: Sequence[Bags], recipe: Recipe, random: np.random.Generator) -> Net:
    """By Adam (Kingma and Ba, 2015), with the signs that make it monotone restored at each step."""
    units, least = UNITS // recipe.members, np.zeros(MEASURES, np.float32)
    least[POOLS::2] = recipe.least_slope
    starts = random.normal(0, 0.12, (FEATURES, units)), random.normal(0, 0.5, units)
    rest = np.full(units, 4 / units), np.zeros(FEATURES), np.zeros(1)
    net: Net = [each.astype(np.float32) for each in (*starts, *rest)]
    means, squares = ([np.zeros_like(each) for each in net] for _ in range(2))
    for step in range(recipe.steps):
        if (batch := step % _REDRAW) == 0:
            draws = [(each, *_draw(net, each, recipe, random)) for each in examples]
        parts = (_gradients(net, x, x.features[y[batch]], z[batch], recipe) for x, y, z in draws)
        decay = [recipe.decay * x * y for x, y in zip(net, (1, 0, 1, 10, 0), strict=True)]
        rate = _RATE * min((step + 1) / 50, 1) * (1 - step / recipe.steps)
        for each, mean, square, *slopes in zip(net, means, squares, decay, *parts, strict=True):
            mean += 0.1 * ((slope := sum(slopes)) - mean)
            square += max(0.01, 1 / (step + 1)) * (slope**2 - square)
            each -= rate * mean / (np.sqrt(square) + 1e-8)
        for each, floor in ((net[0][:MEASURES], 0), (net[2], 0), (net[3][:MEASURES], least)):
            np.maximum(each, floor, out=each)
    return net


def fit_network(examples: Sequence[Bags], recipe: Recipe, seed: int) -> Records:
    """A scorer without its limits. The first bags are incidents, and set the features' scales."""
    bins, is_context = examples[0].features[:, 0], np.arange(FEATURES) >= MEASURES
    centre = bins.mean(axis=0) * np.where(is_context, 1, 0.6).astype(np.float32)
    scale = np.where(is_context, recipe.context * (0.05 + bins.std(axis=0)), 1)
    scaled = [replace(each, features=(each.features - centre) / scale) for each in examples]
    random, scorer = np.random.default_rng(seed), np.zeros(1, SCORER)
    members = [_fit_member(scaled, recipe, random) for _ in range(recipe.members)]
    weights, biases, outputs, direct, _ = map(np.hstack, zip(*members, strict=True))
    scorer["weights"], scorer["outputs"] = weights / scale[:, None], outputs / len(members)
    scorer["biases"] = biases - centre @ scorer["weights"][0]
    scorer["direct"] = direct.reshape(-1, FEATURES).mean(axis=0) / scale
    return scorer
