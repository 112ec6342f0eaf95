"""The score charts and the MEWMA, one bin at a time, and the level that they measure from."""

import math
import operator
from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Floats
from tocsin_detectors.contract import Model, Setup
from tocsin_detectors.mzip_sbm.limits import MEMORY, STEADY, statistics
from tocsin_detectors.mzip_sbm.options import options_of
from tocsin_detectors.mzip_sbm.scores import TOTALS, layout
from tocsin_detectors.mzip_sbm.state import MOST_EDGES, NEVER, Edges, Memory

# After a change the model is stale until it is refitted, so limits are wide for a time. A variance
# from one episode may be too small. What it has beyond that is most likely a season that no longer
# fits, which the MEWMA would magnify.
_MARGIN, _STALE_SETTLES = 1.5, 4
_CHANCE = 3.0  # standard errors by which an episode's variance may be too large by chance
_NO_HEADING = 1e-9  # rounding error: the average starts again with each model
_SPREAD_CLIP = 9.0  # one bin teaches the spread no more than three deviations would


@dataclass(frozen=True)
class Reading:
    """A bin as the charts see it. Ratios are of distances, and 1 at the limit."""

    error: Floats  # the vector less what was expected
    scale: float  # of its noise, relative to the usual
    white: Floats
    weight: float  # in the MEWMA
    single: float
    lasting: float
    is_broad: bool  # the totals are over their limit


class Charts:
    """Works on a stream's memory in place."""

    def __init__(self, model: Model, memory: Memory, setup: Setup) -> None:
        self.memory, self.settle, self.mewma = memory, setup.settle, options_of(setup).mewma
        (self.scores, self.volumes, _), self.whitener = layout(model), model["whitener"]
        *self.limits, self.lasting_limit, self.usual, self.ceiling = model["limits"].tolist()
        self.has_seasons, self.deviations = len(model["profile"]) > 1, model["deviations"]
        self.small = min(float(model["small"]), float(model["unit"]))
        self.drift, self.width = float(model["drift"]), model["bases"].shape[1]
        # The standard deviations of a shift that brings the usual bin to the overall limit.
        self.reach = math.sqrt(max(self.limits[0] - self.usual, self.limits[0] / 4))

    def read(self, index: int, error: Floats, noise: float) -> Reading:
        memory = self.memory
        elapsed = 1 if memory.last == NEVER else max(index - memory.last, 1)
        memory.level_variance += self.drift * elapsed
        memory.last, inflation = index, math.sqrt(1 + memory.level_variance)
        scale = noise * inflation
        white = self._whiten(error) / (scale * np.sqrt(memory.spread))
        energies = statistics(white, self.width)
        overall, pair, totals = map(operator.truediv, energies, self.limits)
        single = math.sqrt(max(overall, pair, totals))
        # One wild bin is the score chart's business, and must not linger in the average.
        weight = (1 - MEMORY) / max(single, math.sqrt(energies[0] / self.ceiling), 1)
        memory.average = MEMORY * memory.average + weight * white
        memory.trend = MEMORY * memory.trend + weight * error / inflation
        smoothed = STEADY * _dot(memory.average[:-TOTALS], memory.average[:-TOTALS])
        if smoothed <= self.usual or memory.onset == NEVER:
            memory.onset = index + (smoothed <= self.usual)
        lasting = math.sqrt(smoothed / self.lasting_limit) if self.mewma else 0.0
        lasting /= memory.widening**2 if self.has_seasons else 1
        return Reading(error, scale, white, weight, single, lasting, is_broad=bool(totals >= 1))

    def distance(self, reading: Reading, expected: Floats) -> float:
        """Scores are bounded for each pair, so the blocks' volumes tell how bad a bad bin is."""
        usual = np.maximum(expected[self.volumes], 0)
        seen = np.maximum(expected[self.volumes] + reading.error[self.volumes], 0)
        # On the scale of roots, where a collapse is much further out than a dip.
        # A flood may come where nothing is expected, as from spoofed sources.
        unit = np.maximum(usual, self.small)
        gap = 2 * np.sqrt(unit) * np.abs(np.sqrt(seen) - np.sqrt(usual))
        noise = self.deviations[self.volumes] * reading.scale
        # A volume that never varied is still a count.
        furthest = (gap / np.maximum(noise, np.sqrt(unit * self.small))).max()
        return max(reading.single, float(furthest) / self.reach)

    def along(self, reading: Reading) -> float:
        """The bin's part in the direction that the MEWMA points to, over the limit."""
        memory = self.memory
        # The average without this bin, which must not vouch for itself.
        heading = memory.average - reading.weight * reading.white
        heading[-TOTALS:] = 0  # they repeat what the blocks say
        along = _dot(reading.white, heading) / max(math.sqrt(_dot(heading, heading)), _NO_HEADING)
        # The level stands still in an episode, so its own error lasts too, and is no evidence.
        stale = self.usual * memory.level_variance / (1 + memory.level_variance)
        return (math.sqrt(max(along**2 - stale, 0)) if along > 0 else along) / self.reach

    def from_former(self, reading: Reading) -> float:
        """How far the bin is from the former level, over how far it is from the present one."""
        memory, white = self.memory, reading.white
        way = self._whiten(memory.former_level - memory.level)
        way /= reading.scale * np.sqrt(memory.spread)
        length, energy = math.sqrt(_dot(way, way)), _dot(white, white)
        if length < _NO_HEADING:
            return math.inf
        along = _dot(white, way) / length
        # In the other directions, what is within the limit is noise.
        aside = max(energy - along**2 - self.limits[0], 0)
        return math.sqrt(((along - length) ** 2 + aside) / max(along**2 + aside, _NO_HEADING))

    def learn(self, reading: Reading) -> None:
        """From a quiet bin. A level that goes on learning leaves no lasting error to add up."""
        memory = self.memory
        memory.level_variance /= 1 + memory.level_variance
        memory.level = memory.level + memory.level_variance * reading.error
        gain = 1 / (_STALE_SETTLES * self.settle)
        memory.widening += gain * (1 - memory.widening)
        if memory.spread.max() > 1:
            change = gain * (np.minimum(reading.white**2, _SPREAD_CLIP) - 1)
            memory.spread = np.maximum(memory.spread * (1 + change * (memory.spread > 1)), 1)

    def start_shift(self) -> None:
        memory = self.memory
        memory.shift_bins, memory.blocks_moved, memory.risen = 0, False, {}
        memory.scatter, memory.turned = memory.spread, NEVER

    def add_to_shift(self, reading: Reading, noise: float, risen: Edges) -> None:
        """Learn from a bin of an episode what its new normal would be."""
        memory = self.memory
        memory.blocks_moved |= max(reading.single, reading.lasting) >= 1
        for edge, value in risen.items():
            if edge in memory.risen or len(memory.risen) < MOST_EDGES:
                memory.risen[edge] = (memory.risen.get(edge, value) + value) / 2
        memory.shift_bins += 1
        # The later part of an episode says most about where it will stay.
        gain = min(max(1 / memory.shift_bins, 2 / self.settle), 1)
        surprise = reading.error - memory.shift
        if memory.shift_bins > 1:
            squares = (self._whiten(surprise) / noise) ** 2 / (1 + memory.shift_variance)
            memory.scatter = memory.scatter + gain * (squares - memory.scatter)
        memory.shift = memory.shift + gain * surprise
        memory.shift_variance = (1 - gain) ** 2 * memory.shift_variance + gain**2

    def settle_on_shift(self, began: int) -> None:
        memory = self.memory
        memory.former_level, memory.level = memory.level, memory.level + memory.shift
        memory.level_variance, memory.changed_at = memory.shift_variance, began
        plausible = memory.spread * (1 + _CHANCE * math.sqrt(2 / self.settle))
        misfit = np.maximum(memory.scatter - plausible, 0)
        memory.spread = np.maximum(_MARGIN * memory.scatter + STEADY * misfit, 1)
        memory.widening = _MARGIN if memory.blocks_moved else memory.widening
        memory.accepted = dict(list((memory.accepted | memory.risen).items())[-MOST_EDGES:])

    def go_back(self, index: int, high: Edges) -> None:
        """A refit may have learned the level that is left, to which these edges are `high`."""
        memory = self.memory
        memory.level, memory.changed_at, memory.accepted = memory.former_level, index, high
        memory.level_variance = max(memory.level_variance, 1 - MEMORY)
        memory.spread, memory.widening = np.maximum(memory.spread, _MARGIN), _MARGIN

    def forget(self) -> None:
        memory = self.memory
        memory.onset, memory.turned, memory.risen = NEVER, NEVER, {}
        memory.average, memory.trend = np.zeros_like(memory.average), np.zeros_like(memory.trend)

    def _whiten(self, error: Floats) -> Floats:
        white: Floats = np.einsum("i,ij->j", error[self.scores], self.whitener)  # not BLAS
        return white


def _dot(left: Floats, right: Floats) -> float:
    # BLAS may round differently with the number of threads and the arrays' alignment.
    return float((left * right).sum())
