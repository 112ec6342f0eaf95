"""The score charts and the MEWMA, one bin at a time, and the episodes that they raise."""

import math
import operator
from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Floats
from tocsin_detectors.contract import QUIET, Model, Setup
from tocsin_detectors.mzip_sbm.limits import MEMORY, STEADY, statistics
from tocsin_detectors.mzip_sbm.options import options_of
from tocsin_detectors.mzip_sbm.scores import TOTALS, layout
from tocsin_detectors.mzip_sbm.state import MOST_EDGES, NEVER, Edges, Memory

HOLD = 0.7  # the share of its limit at which an edge keeps an episode going
_RECOVERY = 3.0  # the log likelihood ratio that ends an episode, besides log(settle)
_CALM_BINS = 2  # and the fewest bins that it takes
# In standard deviations: the least change that an episode is taken to be, and the most. The upper
# bound keeps a large change in one episode while it eases off.
_SIZES = (1.5, 4.0)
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
        self.scores, self.whitener = layout(model)[0], model["whitener"]
        *self.limits, self.lasting_limit, self.usual, self.ceiling = model["limits"].tolist()
        self.recovered = _RECOVERY + math.log(setup.settle)
        self.has_seasons = len(model["profile"]) > 1
        self.drift, self.width = float(model["drift"]), model["bases"].shape[1]

    def read(self, index: int, error: Floats, noise: float) -> Reading:
        memory = self.memory
        memory.doubt += self.drift * (1 if memory.last == NEVER else max(index - memory.last, 1))
        memory.last, scale = index, noise * math.sqrt(1 + memory.doubt)
        white = self._whiten(error) / (scale * np.sqrt(memory.spread))
        energies = statistics(white, self.width)
        overall, pair, totals = map(operator.truediv, energies, self.limits)
        single = math.sqrt(max(overall, pair, totals))
        # One wild bin is the score chart's business, and must not linger in the average.
        weight = (1 - MEMORY) / max(single, math.sqrt(energies[0] / self.ceiling), 1)
        memory.average = MEMORY * memory.average + weight * white
        memory.trend = MEMORY * memory.trend + weight * error / math.sqrt(1 + memory.doubt)
        smoothed = STEADY * _dot(memory.average[:-TOTALS], memory.average[:-TOTALS])
        if smoothed <= self.usual or memory.onset == NEVER:
            memory.onset = index + (smoothed <= self.usual)
        lasting = math.sqrt(smoothed / self.lasting_limit) if self.mewma else 0.0
        lasting /= memory.leeway**2 if self.has_seasons else 1
        return Reading(error, scale, white, weight, single, lasting, is_broad=bool(totals >= 1))

    def learn(self, reading: Reading) -> None:
        """From a quiet bin. A level that goes on learning leaves no lasting error to add up."""
        memory = self.memory
        memory.doubt /= 1 + memory.doubt
        memory.level = memory.level + memory.doubt * reading.error
        gain = 1 / (_STALE_SETTLES * self.settle)
        memory.leeway += gain * (1 - memory.leeway)
        if memory.spread.max() > 1:
            change = gain * (np.minimum(reading.white**2, _SPREAD_CLIP) - 1)
            memory.spread = np.maximum(memory.spread * (1 + change * (memory.spread > 1)), 1)

    def begin(self, index: int, signal: int, is_sudden: bool) -> None:
        memory = self.memory
        onset = min(max(memory.onset, index - self.settle // 2 + 1), index)
        memory.signal, memory.began = signal, index if is_sudden else onset
        memory.shift_bins, memory.blocks_moved, memory.risen = 0, False, {}
        memory.strongest, memory.scatter = 0.0, memory.spread

    def follow(self, index: int, reading: Reading, noise: float, risen: Edges) -> None:
        """Add a bin to the episode, and end that if it is over."""
        memory = self.memory
        is_fresh = not memory.blocks_moved and reading.lasting >= 1
        memory.blocks_moved |= is_fresh or reading.single >= 1
        if risen or is_fresh or reading.single >= 1:
            memory.recovery = 0.0
        else:
            recovery = memory.recovery + self._evidence_of_recovery(reading, noise)
            memory.recovery = min(max(recovery, 0), self.recovered)
        if memory.recovery == 0:
            memory.latest = index
        elif self._is_over(index):
            self._end()
            return
        for edge, value in risen.items():
            if edge in memory.risen or len(memory.risen) < MOST_EDGES:
                memory.risen[edge] = (memory.risen.get(edge, value) + value) / 2
        memory.shift_bins += 1
        # The later part of an episode says most about where it will stay.
        gain = min(max(1 / memory.shift_bins, 2 / self.settle), 1)
        surprise = reading.error - memory.shift
        if memory.shift_bins > 1:
            squares = (self._whiten(surprise) / noise) ** 2 / (1 + memory.shift_doubt)
            memory.scatter = memory.scatter + gain * (squares - memory.scatter)
        memory.shift = memory.shift + gain * surprise
        memory.shift_doubt = (1 - gain) ** 2 * memory.shift_doubt + gain**2

    def settle_if_due(self) -> None:
        memory = self.memory
        if memory.signal == QUIET or memory.latest - memory.began + 1 < self.settle:
            return
        memory.level, memory.doubt = memory.level + memory.shift, memory.shift_doubt
        plausible = memory.spread * (1 + _CHANCE * math.sqrt(2 / self.settle))
        misfit = np.maximum(memory.scatter - plausible, 0)
        memory.spread = np.maximum(_MARGIN * memory.scatter + STEADY * misfit, 1)
        memory.leeway = _MARGIN if memory.blocks_moved else memory.leeway
        memory.accepted = dict(list((memory.accepted | memory.risen).items())[-MOST_EDGES:])
        memory.changed_at = memory.began
        self._end()

    def _is_over(self, index: int) -> bool:
        memory = self.memory
        if not memory.blocks_moved:
            return index - memory.latest >= _CALM_BINS
        # The night may only be hiding a change, the more likely the longer that has lasted.
        patience = min(memory.latest - memory.began + 1, self.settle // 2) * self.has_seasons
        is_calm = index - memory.latest >= max(_CALM_BINS, patience)
        return is_calm and memory.recovery >= self.recovered

    def _evidence_of_recovery(self, reading: Reading, noise: float) -> float:
        """The log likelihood ratio of no change against the change that the MEWMA points to."""
        memory = self.memory
        if not memory.blocks_moved:  # only edges rose, and none of them is high now
            return self.recovered
        # The average without this bin, which must not vouch for itself.
        heading = memory.average - reading.weight * reading.white
        heading[-TOTALS:] = 0  # they repeat what the blocks say
        length = math.sqrt(_dot(heading, heading))
        if length < _NO_HEADING:
            return 0.0
        shift = self._whiten(memory.shift) / (reading.scale * np.sqrt(memory.spread))
        size = math.sqrt(max(_dot(shift, shift) - self.usual * memory.shift_doubt, 0))
        # A quiet season shows less of any change, and so says less about its end.
        size = min(max(size, _SIZES[0]), _SIZES[1]) * min(noise, 1) ** 2
        # The level stands still in an episode, so its own error lasts too, and is no evidence.
        stale = self.usual * memory.doubt / (1 + memory.doubt)
        along = max(_dot(reading.white, heading) / length, 0)
        return size * (size / 2 - math.sqrt(max(along**2 - stale, 0)))

    def _end(self) -> None:
        memory = self.memory
        memory.signal, memory.onset, memory.risen = QUIET, NEVER, {}
        memory.average, memory.trend = np.zeros_like(memory.average), np.zeros_like(memory.trend)

    def _whiten(self, error: Floats) -> Floats:
        white: Floats = np.einsum("i,ij->j", error[self.scores], self.whitener)  # not BLAS
        return white


def _dot(left: Floats, right: Floats) -> float:
    # BLAS may round differently with the number of threads and the arrays' alignment.
    return float((left * right).sum())
