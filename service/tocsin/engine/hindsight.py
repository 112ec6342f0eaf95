"""Alarms for a finished series, with every bin judged in the light of all the others."""

import numpy as np

from tocsin.domain.alarms import Alarm
from tocsin.domain.errors import InputError
from tocsin.domain.links import Links
from tocsin.domain.settings import Settings
from tocsin.engine.alarming import alarms_of
from tocsin.engine.binning import spread_out
from tocsin.engine.cohort import Cohort
from tocsin.engine.judging import FINISHED, Round
from tocsin.engine.network import bins_alone, cells_alone
from tocsin.engine.refits import learnable, seed_of, silence_limit
from tocsin.engine.stepping import Stepped
from tocsin_detectors.arrays import Records
from tocsin_detectors.contract import Batch, Detector, Series, TooLittleHistoryError
from tocsin_detectors.traffic import Traffic

# The whole series is held in memory several times over.
_MOST_BINS = 3_000_000


def _judge(settings: Settings, series: Series, readings: Records, links: Links | None) -> Stepped:
    if isinstance(method := settings.method, Detector):
        return Stepped(method.hindsight(series, settings.setup, seed_of(series)))
    assert links
    seen = ~np.isnan(series.value)
    usable = seen[settings.grid.index(readings["time"]) - series.first]
    traffic = Traffic(series.index, seen, cells_alone(settings, readings, links, usable))
    judged = method.hindsight(traffic, settings.setup, seed_of(series))
    return Stepped(judged.verdicts, {0: judged.explanations})


def hindsight_alarms(
    name: str, settings: Settings, readings: Records, links: Links | None
) -> list[Alarm]:
    bins = bins_alone(settings, readings, links)
    first = int(bins["index"][0])
    length = int(bins["index"][-1]) + 1 - first
    if length > _MOST_BINS:
        raise InputError(
            f"{name} spans {length:,} bins of {settings.interval}, and hindsight takes at most "
            f"{_MOST_BINS:,}: use a longer interval"
        )
    empty = 0.0 if settings.gaps == "zero" else np.nan
    series = spread_out(first, first + length, bins["index"], bins["value"], empty)
    usable, excluded = learnable(settings, series)
    try:
        stepped = _judge(settings, usable, readings, links)
    except TooLittleHistoryError as error:
        raise InputError(f"{name} is too short to judge: {error}") from None

    cohort = Cohort(settings)
    row = cohort.add(name, born=0)
    cohort.parts["episode"][row]["silence_limit"] = silence_limit(
        ~np.isnan(series.value[~excluded]), settings.setup.false_alarms
    )
    done = Round(
        Batch.of(series), stepped, excluded, np.array([True]), np.array([FINISHED]), np.array([0])
    )
    changes = alarms_of(cohort, done, lambda _: settings.labels)
    return list({alarm.id: alarm for alarm in changes}.values())
