"""Gathers the examples. They depend on the scorers that judge them, so that takes two rounds.

The first uses no real data, so no held-out stream has any part in the examples of another.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import partial

from benchmarks.accuracy.gauge.corpora import Entity
from benchmarks.running import in_parallel
from tocsin_detectors.arrays import Records
from tocsin_detectors.gauge import Gauge
from training.examples import Examples, joined, of_entity, of_simulation
from training.scorers import Corpora, first_scorers, fit_scorers
from training.simulations import simulate

_FIRST_ROUND, _SECOND_ROUND, _AT_A_TIME = range(800), range(800, 6000), 50


def by_name(examples: Iterable[tuple[str, Examples]]) -> Corpora:
    parts = defaultdict(list)
    for name, each in examples:
        parts[name].append(each)
    return {name: joined(each) for name, each in sorted(parts.items())}


def _of_seeds(scorers: Records, seeds: range) -> list[tuple[str, Examples]]:
    return [(each.group, of_simulation(Gauge(scorers), each)) for each in map(simulate, seeds)]


def _simulated(scorers: Records, seeds: range) -> Corpora:
    batches = [seeds[at : at + _AT_A_TIME] for at in range(0, len(seeds), _AT_A_TIME)]
    return by_name(x for each in in_parallel(partial(_of_seeds, scorers), batches) for x in each)


def _of_entity(scorers: Records, entity: Entity) -> Examples:
    return of_entity(Gauge(scorers), entity.streams(), entity.label)


def gather(entities: list[Entity]) -> tuple[list[Examples], Corpora]:
    """Those of each entity, and of each group of simulations."""
    _of_seeds(first_scorers(), range(1))  # Compile the kernels once, and not in each process.
    scorers = fit_scorers({}, _simulated(first_scorers(), _FIRST_ROUND))
    return in_parallel(partial(_of_entity, scorers), entities), _simulated(scorers, _SECOND_ROUND)
