"""Steps and refits `gauge` on the engine's schedule, without the engine, at many budgets at once.

A model does not depend on the budget, so they share their fits.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from tocsin.domain.settings.streams import Settings, SettingsChange, resolve_settings
from tocsin.engine.judging.refits import refit_delay, refit_period
from tocsin_detectors.arrays import Ints, Records
from tocsin_detectors.contract import Batch, Model, Series
from tocsin_detectors.gauge import Gauge


def _models(gauge: Gauge, settings: Settings, series: Series) -> Iterator[tuple[int, Model]]:
    """Each with the number of bins before it takes over."""
    cuts = np.flatnonzero(~np.isnan(series.value)) + 1
    at, last, model, setup = settings.warm_up - 1, 0, None, settings.setup
    while at < len(cuts):
        cut = int(cuts[at])
        period, window = refit_period(settings, cut), series[max(cut - settings.fit_span, 0) : cut]
        delay = refit_delay(period) if model else 0
        new = series[last:cut]
        is_enough = model and not gauge.needs_window(model, new, setup)
        [model], last = gauge.fit_many([(model, new if is_enough else window)], setup), cut
        yield cut + delay, model
        at = int(cuts.searchsorted(cut + period))


def judge_live(
    gauge: Gauge,
    settings: Settings,
    series: Series,
    budgets: Sequence[str],
    notes: Records | None = None,
) -> Records:
    """Verdicts by budget and bin. `notes`, for one budget, have one record more than the bins."""
    changes = (SettingsChange(false_alarms=each) for each in budgets)
    rules = np.concatenate([resolve_settings(each, settings).rules for each in changes])
    size, rows, length = len(budgets), np.arange(len(budgets)), len(series.value)
    states, verdicts = np.zeros(size, gauge.state), np.zeros((size, length), gauge.verdict)
    models = [*_models(gauge, settings, series), (length, {})]
    for (start, model), (stop, _) in pairwise(models):
        if not (bins := len((part := series[start:stop]).value)):
            break
        for row in rows:
            gauge.adopt(model, states[row : row + 1], settings.setup)
        stacked = {name: model[name][np.newaxis].repeat(size, 0) for name in gauge.stepped}
        copies = np.tile(part.index, size), np.tile(part.value, size)
        batch = Batch(rows, rows * bins, (rows + 1) * bins, *copies, rules)
        own = None if notes is None else notes[start:]
        stepped = gauge.step(stacked, states, batch, settings.setup, own)
        verdicts[:, start:stop] = stepped.reshape(size, bins)
    return verdicts


def raised_times(settings: Settings, series: Series, verdicts: Records) -> Ints:
    return settings.grid.start(series.first + np.flatnonzero(verdicts["opens"]) + 1)
