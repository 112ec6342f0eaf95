"""Turns the evidence of each bin into episodes."""

from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Floats, Ints, Records
from tocsin_detectors.contract import CHANGE, DOWN, QUIET, UP, Setup
from tocsin_detectors.network_rate.tracking import deviate

# By track, the sums since an episode may have begun. The `recent` ones fade.
SUMS = np.dtype(
    [
        (name, "f8")
        for name in (
            "observed",
            "expected",
            "variance",
            "exposure",
            "recent",
            "recent_exposure",
            "bins",
        )
    ]
)

# These three are shares of a limit.
RELEASE = 0.6  # an episode lasts until its evidence is under this
_ONSET = 0.3  # an EWMA over this may be the start of one
_PLAIN = 0.3  # a bin over this still looks like the episode that the EWMA sees
_SUSTAINED = 0.97  # an EWMA that keeps this much of its evidence is still being fed
# Calm bins of usual size end an episode: a sixth of the time to settle, within these bounds.
_CALM_SHARE, _FEWEST_CALM, _MOST_CALM = 1 / 6, 2, 6
_LONGEST_ONSET = 30  # bins: the EWMA remembers nothing older
_NOTABLE = 2.0  # standard deviations, from which a total counts as having moved
_BROAD = 0.25  # of the totals: a change in more has moved the rest too, if only slightly
_LARGE = 0.25  # of a level: one node's change moves its partners and the network by less
_RETURNED = 0.25  # of the misfit: if the former levels leave less, they are back
_ONE_SIDED = 4.0  # times the other side's evidence makes an episode UP or DOWN
_WIDE = 1.0  # standard deviations: a bin whose median total is this far out moved the network
_LEAP = 3.0  # standard deviations by which a bin's volume disowns the levels of its episode
_SUDDEN = 2.0  # times a limit: a bin so far out begins an episode, whatever led up to it
_OVERTAKING = 2.0  # times the median total's move in an episode's earlier bins is another event


@dataclass
class Episode:
    """The open episode, or with a QUIET signal the bins that may turn out to begin one."""

    signal: int = QUIET
    began: int = 0
    raised: int = 0
    latest: int = 0
    bins: int = 0  # with data, since it began
    loud: int = 0  # of those, how many passed a limit alone
    explained: int = 0  # how many the last explanation covered
    calm: float = 0.0
    slow: float = 0.0  # the EWMA's evidence in the bin before
    imbalance: float = 0.0

    @classmethod
    def of(cls, packed: Floats) -> "Episode":
        signal, began, raised, latest, bins, loud, explained = map(int, packed[:7])
        return cls(signal, began, raised, latest, bins, loud, explained, *map(float, packed[7:]))

    def packed(self) -> Floats:
        return np.array(list(vars(self).values()), np.float64)

    def is_stale(self, fast: float) -> bool:
        """Whether the bins gathered so far have nothing to do with this one."""
        if self.signal != QUIET:
            return False
        if fast > _SUDDEN:
            return True
        if fast > 1 or self.bins >= _LONGEST_ONSET:
            return self.slow < RELEASE or self.bins >= 2 * _LONGEST_ONSET
        return self.slow < _ONSET

    def follow(self, index: int, fast: float, slow: float, weight: float) -> None:
        """Take in a bin's evidence. `weight` is under 1 for a bin with little traffic to show."""
        if not self.bins:
            self.began = index
        self.bins += 1
        self.loud += fast > 1
        # After an abrupt event the EWMA stays high for a while, which says nothing new.
        abrupt = 2 * self.loud > self.latest - self.began and self.loud > 0
        rising = slow > 1 and (fast > _PLAIN or slow >= self.slow)
        if fast > RELEASE or (rising and not abrupt) or self.signal == QUIET:
            self.latest, self.calm = index, 0.0
        elif slow > max(RELEASE, _SUSTAINED * self.slow):
            self.calm = 0.0
        elif abrupt or slow < RELEASE:
            self.calm += weight
        self.slow = slow

    def has_lasted(self, index: int, bins: int) -> bool:
        """Whether the change is this old. Its onset is an estimate, so counts for half at most."""
        return self.latest == index and index >= max(self.began + bins, self.raised + bins // 2)

    def is_over(self, settle: int) -> bool:
        needed = min(max(round(_CALM_SHARE * settle), _FEWEST_CALM), _MOST_CALM)
        return self.calm > needed - 0.5


def add_bin(sums: Records, tracks: Records, settle: int) -> None:
    seen = ~np.isnan(tracks["observed"])
    for name in ("observed", "expected", "variance"):
        sums[name] += np.where(seen, tracks[name], 0)
    sums["bins"] += seen
    sums["exposure"] += seen * tracks["shape"]
    # A new normal is read mostly from the end of an episode, when the change is complete.
    kept = 1 - seen / max(settle / 3, 2)
    sums["recent"] = sums["recent"] * kept + np.where(seen, tracks["observed"], 0)
    sums["recent_exposure"] = sums["recent_exposure"] * kept + seen * tracks["shape"]


def lifted(sums: Records, height: int) -> Records:
    """The sums, had every total and its expected value been higher by this much."""
    sums, reports = sums.copy(), np.append(sums["bins"][:-1], sums["bins"][:-1].sum())
    for name in ("observed", "expected"):
        sums[name] += height * reports
    return sums


def spreads(sums: Records, noise: Records) -> Floats:
    """The standard deviation of each sum, widened for the skew of small counts."""
    excess = np.maximum(sums["observed"] - sums["expected"], 0)
    skew = np.minimum(excess * noise["unit"] / 3, noise["unit"] ** 2 + sums["variance"])
    return np.asarray(np.sqrt(np.maximum(sums["variance"] + skew, 1e-300)))


def deviations(sums: Records, noise: Records) -> Floats:
    return np.asarray((sums["observed"] - sums["expected"]) / spreads(sums, noise))


def direction_of(scores: Floats) -> int:
    """Which way the totals and, last, the volume have moved."""
    # Among many totals, some are notable by chance.
    chance = np.full(len(scores), max(_NOTABLE, np.sqrt(2 * np.log(len(scores)))))
    chance[-1] = _NOTABLE
    up, down = (np.sum(np.fmax(side * scores - chance, 0) ** 2) for side in (1, -1))
    return UP if up > _ONE_SIDED * down else DOWN if down > _ONE_SIDED * up else CHANGE


def is_overtaken(sums: Records, noise: Records, scores: Floats, side: int) -> bool:
    """Whether this bin's scores move the whole network to one side, as the earlier bins did not."""
    both = (sums["bins"][:-1] > 0) & ~np.isnan(scores[:-1])
    if not both.any():
        return False
    before = deviations(sums, noise)[:-1][both] / np.sqrt(sums["bins"][:-1][both])
    now = side * np.median(scores[:-1][both])
    return bool(now > max(_WIDE, _OVERTAKING * abs(np.median(before))))


def is_steady(tracks: Records, sums: Records, noise: Records) -> bool:
    """Whether the levels that would become normal describe the latest bin."""
    seen = np.flatnonzero(~np.isnan(tracks["observed"][:-1]))
    levels = np.maximum(sums["recent"][seen], 0) / sums["recent_exposure"][seen]
    unit, white = noise[-1].tolist()
    observed, expected = max(tracks["observed"][-1], 0), (levels * tracks["shape"][seen]).sum()
    return abs(deviate(observed + unit, expected + unit, unit, white)) < _LEAP


def is_muted(signal: int, setup: Setup) -> bool:
    return (signal, setup.direction) in ((UP, "down"), (DOWN, "up"))


def settle(tracks: Records, sums: Records, noise: Records, drift: float, memory: int) -> None:
    """Make the episode's levels the normal ones. A few that moved may return for `memory` bins."""
    moved = np.abs(deviations(sums, noise)) > _NOTABLE
    broad = moved[:-1].mean() > _BROAD
    # Levels are reset together, so that they still add up. Only a given baseline needs a reason.
    free = moved | broad | (tracks["doubt"] > 0)
    chosen: Ints = np.flatnonzero(free[:-1] & (sums["recent_exposure"][:-1] > 0))
    exposure = sums["recent_exposure"][chosen]
    tracks["former"] = tracks["level"]
    tracks["level"][chosen] = np.maximum(sums["recent"][chosen], 0) / exposure
    tracks["doubt"][chosen] = 1 / exposure + drift * sums["bins"][chosen] / 3
    _leave_home(tracks, noise, memory)


def _leave_home(tracks: Records, noise: Records, memory: int) -> None:
    """Remember the former levels of the totals that changed much more than the network did."""
    former, step = tracks["former"], tracks["level"] - tracks["former"]
    if abs(step.sum()) > _LARGE * former.sum():
        return
    variance = former * (noise["unit"] + noise["white"] * former) * tracks["doubt"]
    left = np.abs(step) > np.maximum(_NOTABLE * np.sqrt(variance), _LARGE * former)
    # A total that is still away keeps its home, however many other changes settle meanwhile.
    left &= tracks["home_for"] == 0
    tracks["home"][left], tracks["home_for"][left], tracks["homing"][left] = former[left], memory, 0


def has_returned(tracks: Records, sums: Records, noise: Records) -> bool:
    """Whether what looks like a new episode is the end of the change that settled last."""
    seen = np.flatnonzero(sums["bins"][:-1])
    spread, observed = spreads(sums, noise)[seen], sums["observed"][seen]
    now, before = (
        float((((observed - expected) / spread) ** 2).sum()) - len(seen)
        for expected in (sums["expected"][seen], (tracks["former"] * sums["exposure"])[seen])
    )
    return now > 0 and before < _RETURNED * now
