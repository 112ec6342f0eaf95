"""Several named numbers a bin. As cells, each is a layer with no node."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.traffic import CELL, NONE, Cells, Traffic


@dataclass(frozen=True)
class Vectors:
    """One row for each bin and one column for each feature. NaN is a missing number.

    >>> given = Vectors(np.array([7, 8]), ("in", "out"), np.array([[1, 2], [np.nan, 4]]))
    >>> Vectors.of(given.traffic).values.tolist()
    [[1.0, 2.0], [nan, 4.0]]
    """

    index: Ints
    features: tuple[str, ...]
    values: Floats

    @classmethod
    def of(cls, traffic: Traffic) -> Self:
        """With the features that these bins name, in the order of their names."""
        names, records = traffic.cells.names, traffic.cells.records
        values = np.full((len(traffic.index), len(names)), np.nan)
        values[traffic.index.searchsorted(records["index"]), records["layer"]] = records["value"]
        return cls(traffic.index, names, values)

    @property
    def traffic(self) -> Traffic:
        present = ~np.isnan(self.values)
        bins, columns = np.nonzero(present)
        records = np.full(len(bins), NONE, CELL)
        records["index"], records["layer"] = self.index[bins], columns
        records["value"] = self.values[present]
        return Traffic(self.index, present.sum(axis=1) > 0, Cells.of(self.features, records))
