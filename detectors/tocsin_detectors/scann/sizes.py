"""The features' everyday ranges, by which the policy tells whether a departure is small."""

import numpy as np

from tocsin_detectors.arrays import Bools, Floats, Record
from tocsin_detectors.contract import Model
from tocsin_detectors.policy.evidence import size_gate
from tocsin_detectors.policy.rules import everyday_range
from tocsin_detectors.scann.drivers import Driver, is_combination
from tocsin_detectors.scann.normal import FEWEST_READINGS

_RIDGE = 1e-6  # so that copies of one feature can be solved for


def learn_ranges(values: Floats, ordinary: Bools) -> Model:
    """From the `ordinary` bins, for a feature that has enough of them. None is constant."""
    has_enough = (~np.isnan(values[ordinary])).sum(axis=0) >= FEWEST_READINGS
    values = np.where(has_enough & ~ordinary[:, None], np.nan, values)
    ranges = np.array([everyday_range(column) for column in values.T])
    # Clipped, so that an incident does not pass for a relation.
    everyday = np.clip(values, *np.nanquantile(values, [0.05, 0.95], axis=0))
    points = np.nan_to_num((everyday - np.nanmean(everyday, axis=0)) / ranges)
    points /= np.linalg.norm(points, axis=0)
    return {"everyday_range": ranges, "correlation": points.T @ points}


def leader_of(drivers: list[Driver], model: Model, rules: Record) -> tuple[Driver, float]:
    """The driver that is furthest past its size gate, and the range that the gate is made from.

    That is the part of its everyday range which the ordinary features do not account for: a
    relation may break by far less than the load that its features share.
    """
    columns, correlation = [each.column for each in drivers], model["correlation"]
    others = np.delete(np.arange(len(correlation)), columns)
    between, among = correlation[others][:, columns], correlation[others][:, others]
    explained = (between * np.linalg.solve(among + _RIDGE * np.eye(len(others)), between)).sum(0)
    swings = model["everyday_range"][columns] * np.sqrt(np.maximum(1 - explained, 0))
    pairs = list(zip(drivers, (swings * (not is_combination(drivers))).tolist(), strict=True))
    return min(
        pairs, key=lambda x: size_gate(rules, x[0].seen, x[0].usual, x[1]) / abs(x[0].excess)
    )
