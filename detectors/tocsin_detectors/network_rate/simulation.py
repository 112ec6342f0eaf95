"""Event-free traffic from a model."""

import numpy as np

from tocsin_detectors.arrays import Floats
from tocsin_detectors.contract import Model, Setup
from tocsin_detectors.network_rate.shapes import Shapes, phases
from tocsin_detectors.network_rate.totals import Totals
from tocsin_detectors.traffic import CELL, NONE, Cells, Traffic

_LARGEST_POISSON = 1e15  # NumPy draws no larger counts, and their noise is negligible
_UNEXPLAINED = 0.1  # of a total: a smaller remainder is rounding in the edges' rates


def simulate(model: Model, first: int, length: int, setup: Setup, seed: int) -> Traffic:
    """Draw the edges and add them up, so that the totals are correlated as real ones are."""
    totals, random = Totals.of(model), np.random.default_rng(seed)
    index = np.arange(first, first + length)
    shapes = Shapes(model["shared_shape"], model["own_shape"])
    means = shapes.at(phases(setup.grid, index), setup.grid) * model["tracks"]["level"][:-1]
    incidence = totals.incidence(model["edges"], model["crossings"])
    counted = np.maximum(incidence.sum(axis=0), 1)
    fitted = incidence @ model["rates"]
    noise = model["noise"][:-1]

    def draw(mean: Floats, dispersion: Floats) -> Floats:
        spread = np.maximum(dispersion - model["whole"], 1e-9 * dispersion)
        amounts = random.gamma(mean / spread, spread)
        if not model["whole"]:
            return np.asarray(amounts)
        counts = random.poisson(np.minimum(amounts, _LARGEST_POISSON))
        return np.where(amounts < _LARGEST_POISSON, counts, np.round(amounts))

    values = np.empty_like(means)
    for at, mean in enumerate(means):
        # An edge follows the totals that count it.
        factors = np.divide(mean, fitted, np.zeros(len(mean)), where=fitted > 0)
        rates = model["rates"] * (factors @ incidence) / counted
        dispersion = noise["unit"] + noise["white"] * mean
        values[at] = incidence @ draw(rates, np.maximum(dispersion @ incidence / counted, 1e-300))
        # What the known edges leave of a total is drawn by itself.
        rest = mean - incidence @ rates
        values[at] += draw(np.where(rest > _UNEXPLAINED * mean, rest, 0), dispersion)
    values += model["floor"]
    if model["balances"]:
        _balance(values, totals, bool(model["whole"]), random)

    cells = np.empty(values.shape, CELL)
    cells["index"], cells["layer"], cells["value"] = index[:, None], NONE, values
    cells["source"], cells["target"], cells["via"] = totals.unpack(totals.keys)
    return Traffic.of(first, length, Cells.of(totals.names.tolist(), cells.ravel()))


def _balance(values: Floats, totals: Totals, whole: bool, random: np.random.Generator) -> None:
    """Spread over the side that counted less whatever it is short of."""
    outgoing, incoming = totals.sides()
    usual = values.mean(axis=0) + 1e-300 if len(values) else np.ones(len(totals))
    for row in values:
        gap = row[outgoing].sum() - row[incoming].sum()
        short = incoming if gap > 0 else outgoing
        shares = usual[short] / usual[short].sum()
        countable = whole and abs(gap) < _LARGEST_POISSON
        row[short] += random.multinomial(int(abs(gap)), shares) if countable else abs(gap) * shares
