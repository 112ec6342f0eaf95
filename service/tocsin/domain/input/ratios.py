"""A count and its `of` travel as two named readings, so that each is aggregated on its own."""

import numpy as np

from tocsin.domain.input.links import LAYER, Links
from tocsin_detectors.arrays import Bools, Floats, Records
from tocsin_detectors.traffic import NONE

COUNT, OF = "count", "of"


def is_denominator(name: str) -> bool:
    """In a ratio of sums, each part of the denominator is named `of` and then something."""
    return name == OF or name.startswith(f"{OF} ")


def denominators_among(links: Links) -> Bools:
    return np.array([*map(is_denominator, links.names), False])[links.keys[:, LAYER]]


def paired(readings: Records, links: Links | None, of: Floats) -> tuple[Records, Links, Bools]:
    """Each reading that has an `of`, followed by that. Also returns which were added."""
    has_of = ~np.isnan(of)
    source = np.arange(len(of)).repeat(1 + has_of)
    added, pairs = np.diff(source, prepend=-1) == 0, readings[source]
    pairs["value"][added] = np.where(np.isnan(readings["value"]), np.nan, of)[has_of]
    names = list(dict.fromkeys([*(links.names if links else ()), COUNT, OF]))
    keys = links.keys[source] if links else np.full((len(source), 4), NONE, np.int32)
    keys[has_of[source], LAYER], keys[added, LAYER] = names.index(COUNT), names.index(OF)
    return pairs, Links(names, keys), added
