"""Which feature of a vector each number is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tocsin.domain.input.links import LAYER, Links
from tocsin.formats.quoting import quote
from tocsin.formats.rows.link_keys import key_name_problem
from tocsin_detectors.arrays import Ints
from tocsin_detectors.traffic import KEY_FIELDS, NONE

# As a table flattens {"values": {"in": 1}}.
_PREFIX = "values."
NO_NODES = "a vector's values cannot go with source, target, via or layer"


@dataclass(frozen=True)
class Features:
    names: list[str]
    place: Ints  # for each number: a position in `names`, or NONE if it is not of a vector

    @classmethod
    def of(cls, cells: Sequence[str | None]) -> "Features":
        """
        >>> Features.of(["in", None, "out", "in"]).place.tolist()
        [0, -1, 1, 0]
        """
        names = [name for name in dict.fromkeys(cells) if name is not None]
        place = {None: NONE} | {name: at for at, name in enumerate(names)}
        return cls(names, np.fromiter(map(place.__getitem__, cells), np.int64, len(cells)))

    def problems(self) -> dict[int, str]:
        """By the position of each number whose name is bad."""
        bad = {at: cause for at, name in enumerate(self.names) if (cause := feature_problem(name))}
        found = np.flatnonzero(np.isin(self.place, list(bad))).tolist()
        return {at: bad[self.place[at]] for at in found}

    def joined_to(self, links: Links | None) -> Links:
        """The numbers' links, in which each feature is a layer with no node."""
        if links is None:
            links = Links([], np.full((len(self.place), len(KEY_FIELDS)), NONE, np.int32))
        known = {name: at for at, name in enumerate(links.names)}
        layers = np.array([known.setdefault(name, len(known)) for name in self.names])
        keys, named = links.keys.copy(), self.place != NONE
        keys[named, LAYER] = layers[self.place[named]]
        return Links(list(known), keys)[:]


def feature_problem(name: str) -> str | None:
    problem = key_name_problem(name)
    return problem and f"the feature name {quote(name)} {problem}"


def feature_in(heading: str) -> str | None:
    """
    >>> feature_in("Values.In"), feature_in("value")
    ('In', None)
    """
    return heading[len(_PREFIX) :] if heading.lower().startswith(_PREFIX) else None


def heading_of(feature: str) -> str:
    return _PREFIX + feature
