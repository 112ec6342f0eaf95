"""Finds a steady edge that has all but stopped, by a CUSUM on each (Page, 1954)."""

import math

import numpy as np

from tocsin_detectors.arrays import Bools, Floats, Ints, Records
from tocsin_detectors.baseline.week import days_and_slots, slots_per_day
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import Model, Setup
from tocsin_detectors.durations import DAY, WEEK
from tocsin_detectors.grid import Grid
from tocsin_detectors.mzip_sbm.limits import INCIDENTS, TURNOVER_SHARE
from tocsin_detectors.mzip_sbm.profile import Seasons, from_other_days, season_means
from tocsin_detectors.mzip_sbm.snapshots import Links, narrow
from tocsin_detectors.policy.limits import excursion_peaks

# In a model, by `key`. The variance of a bin is its mean times `unit + dispersion * mean`.
STEADY = np.dtype(
    [
        ("key", "<u8"),
        ("unit", "<f8"),
        ("dispersion", "<f8"),
        ("most", "<f8"),  # the evidence that one bin can bring, by how often it has been low
        ("limit", "<f8"),
    ]
)
# In a state, for the steady edges that have any evidence against them.
LOSS = np.dtype([("key", "<u8"), ("evidence", "<f8"), ("began", "<i8"), ("is_accepted", "?")])

_LEFT = 0.1  # of its traffic, on an edge that is lost
_LEAST_DISPERSION = 0.05
_PRESENT = 0.2  # the share of bins in which an edge must carry something: office hours are more
_TELLING = 2.0  # evidence. An edge whose silence says less than this in a bin is not steady.
# Where steady edges carry less than this share, as in mail, they are steady only by chance.
_CARRIED = 0.25
_MOST_EDGES, _MOST_CELLS = 4096, 2**22
_ABOVE_RECURRING = 2.0
_CEILING = 1.5  # times the limit, so that an edge is soon seen to be back
_FEWEST_PEERS = 4  # edges, to tell a quiet network from a lost edge


def no_steady_edges() -> Model:
    return {
        "steady": np.zeros(0, STEADY),
        "steady_names": narrow([]).reshape(-1, 3),
        "steady_means": np.zeros((1, 0), np.float32),  # by season
        "steady_seasons": np.array([False, False]),
    }


def _seasons(grid: Grid, has_days: bool, has_weeks: bool) -> Seasons:
    parts = min(slots_per_day(grid), 24) if has_days else 1
    return Seasons("weekday/weekend" if has_weeks else "alike", parts)


def means_at(model: Model, grid: Grid, index: Ints) -> Ints:
    """The row of `steady_means` for each of these bins."""
    return _seasons(grid, *model["steady_seasons"].tolist()).of(grid, index)


def learn_steady_edges(links: Links, index: Ints, setup: Setup) -> Model:
    chosen, table = _candidates(links, min(setup.settle, links.bins // 2))
    if not len(chosen):
        return no_steady_edges()
    span, grid = (index[-1] + 1 - index[0]) * setup.grid.width, setup.grid
    known = np.array([span >= 2 * DAY, span >= WEEK]) & (grid.width <= DAY)
    seasons, is_born = _seasons(grid, *known), np.logical_or.accumulate(table > 0)
    season, day = seasons.of(grid, index), days_and_slots(grid, index)[0]
    usual = _ratio(*(from_other_days(x, season, day)[0] for x in (table, 1.0 * is_born)))
    expected = np.where(is_born, usual * network_factors(table, usual)[:, None], 0)

    steady = np.zeros(len(chosen), STEADY)
    steady["key"], steady["unit"] = links.keys[chosen], min(links.value.min(), 1)
    is_low = table < _LEFT * expected
    excess = ((table - expected) ** 2 - steady["unit"] * expected).sum(0, where=is_born & ~is_low)
    dispersion = excess / np.maximum((expected**2).sum(axis=0, where=~is_low), 1e-300)
    steady["dispersion"], steady["most"] = np.maximum(dispersion, _LEAST_DISPERSION), np.inf
    is_telling = log_ratios(np.zeros_like(table), expected, steady) > _TELLING
    steady["most"] = list(map(_surprise, (is_low & is_telling).T, is_telling.sum(axis=0)))

    evidence = _sums(log_ratios(table, expected, steady), steady["most"])
    floor = math.log(len(steady) / (TURNOVER_SHARE * setup.false_alarms))
    steady["limit"] = [max(_ABOVE_RECURRING * _recurring(x, 0), floor) for x in evidence.T.copy()]
    is_steady = steady["most"] > _TELLING
    # Where many edges have each been lost once, that is the network's way.
    ratios = np.where(is_steady, evidence / steady["limit"], 0)
    steady["limit"] *= max(_ABOVE_RECURRING * _recurring_loss(ratios), 1)
    is_gone = (is_low | ~is_telling)[-setup.settle :].all(axis=0) & (evidence[-1] >= floor)
    kept = is_steady & ~is_gone
    if table[:, kept].sum() < _CARRIED * links.value.sum():
        return no_steady_edges()
    profile = _ratio(
        *(x.mean(0) + season_means(x, season, seasons) for x in (table, 1.0 * is_born))
    )
    return {
        "steady": steady[kept],
        "steady_names": narrow(list(map(links.named, chosen[kept]))).reshape(-1, 3),
        "steady_means": np.minimum(profile[:, kept], np.finfo(np.float32).max).astype(np.float32),
        "steady_seasons": known,
    }


def _ratio(means: Floats, shares: Floats) -> Floats:
    """Means over the share of the bins that came after an edge's first."""
    return np.asarray(np.maximum(means, 0) / np.where(shares > 1e-9, shares, np.inf))


def _candidates(links: Links, youngest: int) -> tuple[Ints, Floats]:
    """A link of each edge that may be steady, in order of their keys, and their values by bin."""
    _, first, edge, times = np.unique(links.keys, True, True, True)
    last = np.zeros(len(first), np.int64)
    np.maximum.at(last, edge, links.row)
    born = links.row[first]
    fits = (times >= _PRESENT * (links.bins - born)) & (last + 1 - born >= youngest)
    order = np.lexsort((-np.bincount(edge, links.value, len(first)), -times, ~fits))
    chosen = np.sort(order[: min(fits.sum(), _MOST_EDGES, _MOST_CELLS // links.bins)])
    column = np.full(len(first), len(chosen))
    column[chosen] = np.arange(len(chosen))
    table = np.zeros((links.bins, len(chosen) + 1))
    table[links.row, column[edge]] = links.value
    return first[chosen], table[:, :-1]


def _surprise(is_low: Bools, bins: int) -> float:
    """Of one low bin. The longest runs of them may have been incidents."""
    edges = np.flatnonzero(np.diff(is_low, prepend=False, append=False))
    runs = np.sort(edges[1::2] - edges[::2])
    lows = runs[:-INCIDENTS].sum() + len(runs[-INCIDENTS:]) * (runs[:-INCIDENTS].max(initial=1))
    return math.log((bins + 1) / (lows + 0.5))


def _recurring(evidence: Floats, floor: float) -> float:
    peaks = np.sort(excursion_peaks(evidence, floor))
    return float(peaks[:-INCIDENTS].max(initial=0))


def _recurring_loss(ratios: Floats) -> float:
    """How far past their limits edges have gone time and again. Those lost together are one."""
    is_over = ratios >= 1 / _ABOVE_RECURRING
    row, edge = np.nonzero(np.diff(is_over, axis=0, prepend=False) & is_over)
    heights = np.zeros(len(ratios))
    np.maximum.at(heights, row, ratios.max(axis=0)[edge])
    # Edges that stop at once cross their limits a few bins apart.
    return _recurring(np.maximum.reduce([np.roll(heights, lag) for lag in range(3)]), 0)


def network_factors(values: Floats, usual: Floats) -> Floats:
    """For each bin, the share of their usual traffic that the healthier edges carry, up to 1."""
    if values.shape[1] < _FEWEST_PEERS:
        return np.ones(len(values))
    shares = np.minimum(values, usual) / np.where(usual > 0, usual, 1) + (usual <= 0)
    rank = 3 * values.shape[1] // 4
    return np.partition(shares, rank, axis=1)[:, rank]


def log_ratios(values: Floats, expected: Floats, steady: Records) -> Floats:
    """Of "the edge is lost" to "it is as usual", for overdispersed counts."""
    ratios = (1 - _LEFT) * expected + math.log(_LEFT) * values
    ratios /= steady["unit"] + steady["dispersion"] * expected
    return np.asarray(np.minimum(ratios, steady["most"]))


@kernel
def _sums(ratios: Floats, most: Floats) -> Floats:
    """An edge that is plainly back starts afresh, however long it was away."""
    sums, running = np.empty(ratios.shape), np.zeros(ratios.shape[1])
    for row in range(len(ratios)):
        for at in range(len(running)):
            is_back = ratios[row, at] < -most[at]
            sums[row, at] = running[at] = 0.0 if is_back else max(running[at] + ratios[row, at], 0)
    return sums


def add_bin(losses: Records, steady: Records, ratios: Floats, index: int) -> Floats:
    """Update one record for each steady edge. It returns their evidence over their limits."""
    losses["began"][losses["evidence"] == 0] = index
    evidence = np.where(ratios < -steady["most"], 0, losses["evidence"] + ratios)
    losses["evidence"] = np.clip(evidence, 0, _CEILING * steady["limit"])
    losses["is_accepted"] &= losses["evidence"] > 0
    return np.where(losses["is_accepted"], 0, losses["evidence"] / steady["limit"])
