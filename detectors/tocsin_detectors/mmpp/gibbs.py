"""The paper's Gibbs sampler, started from the fit.

It samples the events, the normal counts, the day effects, the time-of-day shapes and the chain's
transitions. The structure, the noise and the slowly moving baseline stay as the fit left them.
"""

from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Floats, Records
from tocsin_detectors.baseline.week import slots_per_day, week_slots
from tocsin_detectors.contract import Model
from tocsin_detectors.mmpp import sampling
from tocsin_detectors.mmpp.description import structure_of
from tocsin_detectors.mmpp.forward import LOWEST_MEAN
from tocsin_detectors.mmpp.hindsight import Run

_CREDIBLE = (0.05, 0.95)
_BURN_IN, _DRAWS = 10, 50
# The chain's priors are strong, or the events would take over explaining the noise.
_PRIOR_ENTRY, _PRIOR_NORMAL_BINS, _PRIOR_EVENT_BINS = 1e-3, 10_000, 100


@dataclass(frozen=True)
class Posterior:
    """One row for each draw."""

    first: int
    days: Floats  # each weekday's rate, over the mean
    excess: Floats  # what events added to each bin
    event_bins: Floats  # the mean length of an event

    @property
    def intervals(self) -> Model:
        return {
            "day_intervals": np.quantile(self.days, _CREDIBLE, axis=0),
            "length_interval": np.quantile(self.event_bins, _CREDIBLE),
        }

    def sized(self, verdicts: Records) -> Records:
        """With each episode's excess, and its credible interval, from the draws."""
        for at in np.flatnonzero(verdicts["opens"]):
            start, stop = (
                verdicts["began"][at] - self.first,
                verdicts["latest"][at] + 1 - self.first,
            )
            totals, own = self.excess[:, start:stop].sum(axis=1), verdicts[at:stop]
            own["excess"] = totals.mean()
            own["excess_low"], own["excess_high"] = np.quantile(totals, _CREDIBLE)
        return verdicts


def sample_posterior(run: Run, seed: int) -> Posterior:
    random, counts, seen, own = np.random.default_rng(seed), run.counts, run.seen, run.notes["own"]
    rates = np.maximum(own["rate"], LOWEST_MEAN)
    sizes, units, spreads = (
        np.where(seen, own[x], 1.0).astype(float) for x in ("size", "unit", "spread")
    )
    # Over-dispersed counts carry as much information as fewer Poisson ones.
    worth, slots = seen / (units + spreads * rates), slots_per_day(run.setup.grid)
    week_slot, structure = week_slots(run.setup.grid, run.series.index), structure_of(run.model)
    cells, week = structure.cells(week_slot, slots), structure.cells(np.arange(7 * slots), slots)
    factors = [np.ones(each.max() + 1) for each in week]
    totals, numbers = (np.bincount(week_slot, x, 7 * slots) for x in (rates * seen, seen))
    usual = np.where(numbers > 0, totals / np.maximum(numbers, 1), rates[seen].mean())
    means, entries, stay, days, excess, lengths = rates, [_PRIOR_ENTRY] * 2, run.stay, [], [], []

    for _ in range(_BURN_IN + _DRAWS):
        law = np.maximum(means, LOWEST_MEAN), sizes, units, spreads
        more, fewer = sampling.event_ratios(counts, *law)
        path = sampling.draw_path(
            more, fewer, entries[0], entries[1], stay, random.random(len(seen))
        )
        normal = sampling.draw_normal_counts(counts, path, *law, random.random(len(seen)))
        normal = np.nan_to_num(normal)

        # Each effect is a gamma factor on the fitted rates, whose prior is worth one count.
        for cell, factor in zip(cells, factors, strict=True):
            rest = means / factor[cell]
            found, due = (np.bincount(cell, worth * each, len(factor)) for each in (normal, rest))
            factor[:] = random.gamma(1 + found, 1 / (1 + due))
            means = rest * factor[cell]

        moves = np.bincount(3 * path[:-1] + path[1:], minlength=9).reshape(3, 3)
        prior = _PRIOR_NORMAL_BINS * np.array([1 - 2 * _PRIOR_ENTRY, _PRIOR_ENTRY, _PRIOR_ENTRY])
        entries = random.dirichlet(prior + moves[0])[1:].tolist()
        stay = random.beta(
            _PRIOR_EVENT_BINS * run.stay + moves[1, 1] + moves[2, 2],
            _PRIOR_EVENT_BINS * (1 - run.stay) + moves[1:, 0].sum(),
        )
        drawn = usual * factors[0][week[0]] * factors[1][week[1]] / usual.mean()
        days.append(drawn.reshape(7, slots).mean(axis=1))
        excess.append((np.nan_to_num(counts) - normal).astype(np.float32))
        lengths.append(1 / (1 - stay))
    return Posterior(run.series.first, *(np.array(x[_BURN_IN:]) for x in (days, excess, lengths)))
