"""What a stream's model has learned, in words, and what it expects of the bins to come."""

import numpy as np

from tocsin.domain.log.history import VERDICT_COLUMNS, blank_history
from tocsin.domain.log.models import ModelVersion
from tocsin.domain.settings.streams import Settings
from tocsin.engine.judging.silence import hours_off, off_schedule
from tocsin.engine.state.cohort import Cohort
from tocsin_detectors.arrays import Records
from tocsin_detectors.baseline.wording import say_schedule
from tocsin_detectors.contract import Batch, Detector, Model, Series


def summary_of(settings: Settings, model: Model, schedule: bytes = b"") -> str:
    said = settings.method.summarise(model, settings.setup)
    if schedule:
        said = [*said, say_schedule(hours_off(schedule), settings.grid)]
    return ", ".join(said)


def forecast(settings: Settings, state: bytes, model: ModelVersion, bins: range) -> Records:
    """The verdicts that these bins would get with no data, as history. The state is not changed."""
    method, cohort = settings.method, Cohort(settings)
    assert isinstance(method, Detector)
    row = cohort.add("", settings, slot=0, born=0)
    cohort.restore(row, state)
    cohort.set_model(row, model)
    missing = np.full(len(bins), np.nan)
    batch = Batch.of(Series(bins.start, missing, missing))
    verdicts = method.step(cohort.models, cohort.parts["detector"], batch, settings.setup)
    is_idle = settings.calendar.excludes(settings.grid, batch.index)
    is_idle |= off_schedule(model.schedule, settings.grid, batch.index)
    ahead = blank_history(batch.index, np.nan)
    for name in VERDICT_COLUMNS[:-1]:
        ahead[name] = np.where(is_idle, np.nan, verdicts[name])
    return ahead
