"""The paper's Gibbs sampler, started from the EM fit.

It samples the events, the normal counts, the day effects, the time-of-day shapes and the chain's
transitions. The structure, the noise and the slowly moving baseline stay as EM left them.
"""

from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.baseline.week import DAY_KIND
from tocsin_detectors.mmpp import forward, sampling
from tocsin_detectors.mmpp.fit import Fit
from tocsin_detectors.mmpp.profile import Structure

CREDIBLE = (0.05, 0.95)
_BURN_IN, _DRAWS = 10, 50
# The chain's priors are strong, or the events would take over explaining the noise.
_PRIOR_ENTRY, _PRIOR_NORMAL_BINS, _PRIOR_EVENT_BINS = 1e-3, 10_000, 100
# The groups of weekdays that share an effect or a shape, at each level of detail.
_GROUPS = np.array([np.zeros(7, int), DAY_KIND, np.arange(7)])


@dataclass(frozen=True)
class Posterior:
    """One row for each draw."""

    profiles: Floats
    excess: Floats  # what events added to each bin
    event_bins: Floats  # the mean length of an event
    bins_per_cell: float  # how many bins each free rate rests on


def _cells(structure: Structure, slots: int) -> tuple[Ints, Ints]:
    """For each slot of the week, the number of its day effect and of its time-of-day effect."""
    weekday, slot = np.divmod(np.arange(7 * slots), slots)
    effect = _GROUPS[structure.day_effect][weekday]
    return effect, _GROUPS[structure.shape - 1][
        weekday
    ] * slots + slot if structure.shape else effect


def sample_posterior(fit: Fit, seed: int) -> Posterior:
    training, random = fit.training, np.random.default_rng(seed)
    counts, seen, week_slot = training.series.value.copy(), training.seen, training.week.week_slot
    run = fit.run(fit.held_out)
    baseline = run.verdicts["expected"] / fit.held_out * training.exposure
    spreads = run.traces["spread"].copy()
    units = np.maximum(
        fit.noise.unit, np.minimum(forward.LOWEST_VARIANCE / run.verdicts["expected"], 1)
    )
    # Over-dispersed counts carry as much information as fewer Poisson ones.
    worth = seen / (units + spreads * run.verdicts["expected"])
    cells = _cells(fit.structure, training.week.slots)
    factors = [np.ones(cell.max() + 1) for cell in cells]
    profile, entries, stay = fit.profile, [_PRIOR_ENTRY] * 2, training.stay
    profiles, excess, lengths = [], [], []

    for _ in range(_BURN_IN + _DRAWS):
        law = (
            np.maximum(baseline * profile[week_slot], forward.LOWEST_MEAN),
            baseline,
            units,
            spreads,
        )
        more, fewer = sampling.event_ratios(counts, *law)
        path = sampling.draw_path(
            more, fewer, entries[0], entries[1], stay, random.random(len(seen))
        )
        normal = np.nan_to_num(
            sampling.draw_normal_counts(counts, path, *law, random.random(len(seen)))
        )

        # Each effect is a gamma factor on the EM profile, whose prior is worth one count.
        for cell, factor in zip(cells, factors, strict=True):
            rest = profile / factor[cell]
            found = np.bincount(cell[week_slot], worth * normal, len(factor))
            due = np.bincount(cell[week_slot], worth * baseline * rest[week_slot], len(factor))
            factor[:] = random.gamma(1 + found, 1 / (1 + due))
            profile = rest * factor[cell]

        moves = np.bincount(3 * path[:-1] + path[1:], minlength=9).reshape(3, 3)
        prior = _PRIOR_NORMAL_BINS * np.array([1 - 2 * _PRIOR_ENTRY, _PRIOR_ENTRY, _PRIOR_ENTRY])
        entries = random.dirichlet(prior + moves[0])[1:].tolist()
        stay = random.beta(
            _PRIOR_EVENT_BINS * training.stay + moves[1, 1] + moves[2, 2],
            _PRIOR_EVENT_BINS * (1 - training.stay) + moves[1:, 0].sum(),
        )
        profiles.append(profile)
        excess.append((training.counts - normal).astype(np.float32))
        lengths.append(1 / (1 - stay))
    kept = slice(_BURN_IN, None)
    return Posterior(
        np.array(profiles[kept]),
        np.array(excess[kept]),
        np.array(lengths[kept]),
        seen.sum() / len(factors[1]),
    )
