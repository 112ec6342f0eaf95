"""The score chart and the MEWMA, one bin at a time, and the episodes that they raise."""

import math
from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Floats
from tocsin_detectors.contract import QUIET, Model, Setup
from tocsin_detectors.mzip_sbm.limits import MEMORY, STEADY
from tocsin_detectors.mzip_sbm.options import options_of
from tocsin_detectors.mzip_sbm.scores import layout
from tocsin_detectors.mzip_sbm.state import MOST_EDGES, NEVER, Edges, Memory

HOLD = 0.7  # the share of its limit at which an edge keeps an episode going
_RECOVERY = 3.0  # the log likelihood ratio that ends an episode, besides log(settle)
# In standard deviations: the least change that an episode is taken to be, and the most. The upper
# bound makes one ordinary bin too little to end it.
_SIZES = (1.5, 3.0)
_SPREAD_GAIN = 0.05  # a widened spread narrows again over some twenty bins
_SPREAD_DOUBT = 1.5  # a variance from one episode may well be this much too small
_SPREAD_CLIP = 9.0  # one bin teaches the spread no more than three deviations would


@dataclass(frozen=True)
class Reading:
    """A bin as the charts see it. Ratios are of distances, and 1 at the limit."""

    error: Floats  # the vector less what was expected
    scale: float  # of its noise, relative to the usual
    white: Floats
    single: float
    lasting: float


class Charts:
    """Works on a stream's memory in place."""

    def __init__(self, model: Model, memory: Memory, setup: Setup) -> None:
        self.memory, self.settle, self.mewma = memory, setup.settle, options_of(setup).mewma
        self.scores, self.whitener = layout(model)[0], model["whitener"]
        self.single_limit, self.lasting_limit, self.usual = model["limits"].tolist()
        self.drift = float(model["drift"])

    def read(self, index: int, error: Floats, noise: float) -> Reading:
        memory = self.memory
        memory.doubt += self.drift * (1 if memory.last == NEVER else max(index - memory.last, 1))
        memory.last, scale = index, noise * math.sqrt(1 + memory.doubt)
        white = self._whiten(error) / (scale * np.sqrt(memory.spread))
        single = math.sqrt(_dot(white, white) / self.single_limit)
        # One wild bin is the score chart's business, and must not linger in the average.
        weight = (1 - MEMORY) / max(single, 1)
        memory.average = MEMORY * memory.average + weight * white
        memory.trend = MEMORY * memory.trend + weight * error / math.sqrt(1 + memory.doubt)
        smoothed = STEADY * _dot(memory.average, memory.average)
        if smoothed <= self.usual or memory.onset == NEVER:
            memory.onset = index + (smoothed <= self.usual)
        lasting = math.sqrt(smoothed / self.lasting_limit) if self.mewma else 0.0
        return Reading(error, scale, white, single, lasting)

    def learn(self, reading: Reading) -> None:
        """From a quiet bin. A level that goes on learning leaves no lasting error to add up."""
        memory = self.memory
        memory.doubt /= 1 + memory.doubt
        memory.level = memory.level + memory.doubt * reading.error
        if memory.spread.max() > 1:
            change = _SPREAD_GAIN * (np.minimum(reading.white**2, _SPREAD_CLIP) - 1)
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
            memory.recovery = max(memory.recovery + self._evidence_of_recovery(reading), 0)
        if memory.recovery == 0:
            memory.latest = index
        elif memory.recovery > _RECOVERY + math.log(self.settle) or (
            not memory.blocks_moved and index - memory.latest > 1
        ):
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
        memory.spread = np.maximum(_SPREAD_DOUBT * memory.scatter, 1)
        memory.accepted = dict(list((memory.accepted | memory.risen).items())[-MOST_EDGES:])
        memory.changed_at = memory.began
        self._end()

    def _evidence_of_recovery(self, reading: Reading) -> float:
        """The log likelihood ratio of no change against the change that the MEWMA points to."""
        memory = self.memory
        # The average without this bin, which must not vouch for itself.
        heading = memory.average - (1 - MEMORY) * reading.white
        length = math.sqrt(_dot(heading, heading))
        if not memory.blocks_moved:
            return 1.0
        if length < 1e-9:
            return 0.0
        shift = self._whiten(memory.shift) / (reading.scale * np.sqrt(memory.spread))
        size = math.sqrt(max(_dot(shift, shift) - self.usual * memory.shift_doubt, 0))
        size = min(max(size, _SIZES[0]), _SIZES[1])
        return size * (size / 2 - max(_dot(reading.white, heading) / length, 0))

    def _end(self) -> None:
        memory = self.memory
        memory.signal, memory.onset, memory.risen = QUIET, NEVER, {}
        memory.average, memory.trend = np.zeros_like(memory.average), np.zeros_like(memory.trend)

    def _whiten(self, error: Floats) -> Floats:
        white: Floats = (self.whitener * error[self.scores, None]).sum(axis=0)
        return white


def _dot(left: Floats, right: Floats) -> float:
    # BLAS may round differently with the number of threads and the arrays' alignment.
    return float((left * right).sum())
