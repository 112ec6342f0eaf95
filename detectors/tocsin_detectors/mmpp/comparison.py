"""The paper's comparison of structures, under the paper's own law: Poisson, with no drift."""

import math
from dataclasses import replace

import numpy as np

from tocsin_detectors.contract import Series, Setup, TooLittleHistoryError
from tocsin_detectors.mmpp import laws
from tocsin_detectors.mmpp.fit import Fit
from tocsin_detectors.mmpp.noise import Noise
from tocsin_detectors.mmpp.profile import DAY_EFFECTS, SHAPES, Structure
from tocsin_detectors.mmpp.structure import Forecasts

_POISSON = Noise(unit=1.0, white=0.0, wander=0.0, memory=0.5, drift=0.0, taper=0.0)


def marginal_likelihoods(series: Series, setup: Setup) -> dict[tuple[str, str], float]:
    """The mean log2 marginal likelihood of a bin, by day effect and time-of-day shape."""
    fit = Fit(series, replace(setup, settle=len(series.value)))
    if not fit.seasonal:
        raise TooLittleHistoryError("comparing structures takes two days of bins of a day or less")
    training = fit.training
    forecasts = Forecasts(training, fit.profile_fit(), fit.held_out)
    counts = training.counts[forecasts.scored]
    constant = np.mean([laws.count_term(count) for count in counts])
    found = {}
    for effect, shape in np.ndindex(len(DAY_EFFECTS), len(SHAPES)):
        run = training.filter(
            forecasts.of(Structure(effect, shape)), training.parameters(_POISSON), fit.weight
        )
        mean = run.traces["log_likelihood"][forecasts.scored].mean() + constant
        found[DAY_EFFECTS[effect], SHAPES[shape]] = float(mean / math.log(2))
    return found
