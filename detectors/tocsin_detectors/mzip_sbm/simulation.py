"""Traffic drawn from a block model, at a cost in proportion to its active pairs."""

from collections.abc import Sequence

import numpy as np

from tocsin_detectors.arrays import Ints
from tocsin_detectors.mzip_sbm.law import Law
from tocsin_detectors.traffic import CELL, NONE, Cells


def draw_cells(
    law: Law,
    labels: Ints,
    nodes: Sequence[str],
    layers: Sequence[str],
    bins: range,
    rng: np.random.Generator,
    unit: float = 1.0,
) -> Cells:
    """A layer with an empty name is no layer."""
    count, pieces = round(len(law.rates) ** 0.5), [np.empty(0, CELL)]
    places = np.array([len(nodes) + at if name else NONE for at, name in enumerate(layers)])
    for block, weights in enumerate(law.weights if len(nodes) else ()):
        senders, receivers = (np.flatnonzero(labels == each) for each in divmod(block, count))
        shape, density = (len(bins), len(senders), len(receivers)), weights[1:].sum()
        pairs = int(np.prod(shape))
        active = rng.choice(pairs, rng.binomial(pairs, min(density, 1)), replace=False)
        row, sender, receiver = np.unravel_index(active, shape)
        component = 1 + rng.choice(law.layers + 1, len(active), p=weights[1:] / density)
        counts = law.draw(np.full(len(active), block), component, rng)
        counts[senders[sender] == receivers[receiver]] = 0
        pair, layer = np.nonzero(counts)
        piece = np.empty(len(pair), CELL)
        piece["index"], piece["via"], piece["layer"] = bins.start + row[pair], NONE, places[layer]
        piece["source"], piece["target"] = senders[sender[pair]], receivers[receiver[pair]]
        piece["value"] = counts[pair, layer] * unit
        pieces.append(piece)
    return Cells.of([*nodes, *layers], np.concatenate(pieces))
