"""The bursts in a history, and the sizes that a job made of some of them may have."""

from dataclasses import astuple, dataclass

import numpy as np

from tocsin_detectors.arrays import Bools, Floats, Ints, Records
from tocsin_detectors.baseline.jobs import JOB, ONSET
from tocsin_detectors.quantiles import median

# In standard deviations of the noise: a burst's peak, and half of that for its other bins.
CLEAR = 6.0
# A run may be this many times the largest seen, or the smallest divided by it.
_LARGER, _SMALLER = 1.25, 2.0
# Runs beyond this factor of the usual one were incidents.
_OUTLYING = 2.5


@dataclass(frozen=True)
class Runs:
    start: Ints
    stop: Ints
    onset: Ints  # the first bin at a good part of its height
    height: Floats
    total: Floats
    noise: Floats

    @classmethod
    def among(cls, excess: Floats, noise: Floats) -> "Runs":
        high = excess > CLEAR / 2 * noise
        start, stop = np.flatnonzero(np.diff(high, prepend=False, append=False)).reshape(-1, 2).T
        sizes, places = excess[high], np.flatnonzero(high)
        firsts = places.searchsorted(start)
        height, total = np.maximum.reduceat(sizes, firsts), np.add.reduceat(sizes, firsts)
        risen = np.where(sizes >= ONSET * height.repeat(stop - start), places, len(excess))
        found = cls(start, stop, np.minimum.reduceat(risen, firsts), height, total, noise[start])
        return found[height > CLEAR * noise[start]]

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, chosen: Bools) -> "Runs":
        return Runs(*(each[chosen] for each in astuple(self)))

    @property
    def bins(self) -> Ints:
        lengths = self.stop - self.start
        bins: Ints = np.arange(lengths.sum()) + (self.stop - lengths.cumsum()).repeat(lengths)
        return bins


def sized_job(runs: Runs, kind: int) -> Records:
    """A job of these runs, all but its schedule."""
    job = np.zeros((), JOB)
    job["kind"], job["least"] = kind, CLEAR / 2 * median(runs.noise)
    job["height"], job["total"] = median(runs.height), median(runs.total)
    usual = runs[np.abs(np.log(runs.total / job["total"])) <= np.log(_OUTLYING)] or runs
    # A few runs have not shown how far the next may go.
    spread = 1 + np.ptp(usual.total) / job["total"] / np.sqrt(len(usual))
    job["highest"] = _LARGER * spread * usual.height.max()
    job["most_total"] = _LARGER * spread * usual.total.max() + 2 * job["least"]
    job["least_total"] = usual.total.min() / spread / _SMALLER
    job["length"] = np.ceil(_LARGER * (usual.stop - usual.start).max())
    return job
