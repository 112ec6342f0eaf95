"""Alarms for a finished series, with every bin judged in the light of all the others."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.errors import InputError
from tocsin.domain.input.links import Links
from tocsin.domain.settings.streams import Settings
from tocsin.engine.alarms.alarming import alarms_of
from tocsin.engine.binning.binners import binner_of
from tocsin.engine.binning.bins import spread_out
from tocsin.engine.judging.refits import learnable
from tocsin.engine.judging.rounds import FINISHED, Round, history_of
from tocsin.engine.judging.silence import learn_reporting
from tocsin.engine.judging.steppers import Stepped
from tocsin.engine.state.cohort import Cohort
from tocsin_detectors.arrays import Records
from tocsin_detectors.contract import Batch, Detector, Model, Series, TooLittleHistoryError, seed_of
from tocsin_detectors.traffic import Traffic

# The whole series is held in memory several times over.
_MOST_BINS = 3_000_000


@dataclass(frozen=True)
class Hindsight:
    alarms: list[Alarm]
    history: Records
    fit: Callable[[], Model]  # a model of the latest window, for whoever wants to show one


def _judge(
    settings: Settings, series: Series, readings: Records, links: Links | None
) -> tuple[Stepped, Callable[[], Model]]:
    setup, seed, latest = settings.setup, seed_of(series), slice(-settings.fit_span, None)
    if isinstance(method := settings.method, Detector):
        verdicts = method.hindsight(series, setup, seed)
        return Stepped(verdicts), partial(method.fit, series[latest], setup, seed)
    seen = ~np.isnan(series.value)
    usable = seen[settings.grid.index(readings["time"]) - series.first]
    cells = binner_of(settings).cells_alone(readings, links, usable)
    assert cells
    traffic = Traffic(series.index, seen, cells)
    judged = method.hindsight(traffic, setup, seed)
    stepped = Stepped(judged.verdicts, {0: judged.explanations})
    return stepped, lambda: method.fit(traffic.part(latest), setup, seed)


def hindsight_alarms(
    name: str, settings: Settings, readings: Records, links: Links | None
) -> list[Alarm]:
    return in_hindsight(name, settings, readings, links).alarms


def in_hindsight(
    name: str, settings: Settings, readings: Records, links: Links | None
) -> Hindsight:
    bins = binner_of(settings).bins_alone(readings, links)
    first = int(bins["index"][0])
    length = int(bins["index"][-1]) + 1 - first
    if length > _MOST_BINS:
        raise InputError(
            f"{name} spans {length:,} bins of {settings.interval}, and hindsight takes at most "
            f"{_MOST_BINS:,}: use a longer interval"
        )
    empty = 0.0 if settings.gaps == "zero" else np.nan
    series = spread_out(settings, first, first + length, bins, "value", empty)
    usable, excluded = learnable(settings, series)
    try:
        stepped, fit = _judge(settings, usable, readings, links)
    except TooLittleHistoryError as error:
        raise InputError(f"{name} is too short to judge: {error}") from None

    cohort = Cohort(settings)
    row = cohort.add(name, settings, slot=0, born=0)
    reporting = learn_reporting(settings, series, excluded)
    cohort.parts["alarm"][row]["silence_limit"] = reporting.silence_limit
    outcome = np.array([True]), np.array([FINISHED]), np.array([0])
    done = Round(Batch.of(series), stepped, excluded, reporting.off, *outcome)
    firing: dict[str, Alarm] = {}
    changes = {alarm.id: alarm for alarm in alarms_of(cohort, done, firing, {})}
    alarms = list((changes | firing).values())
    if cohort.faults:
        raise cohort.faults[row]
    return Hindsight(alarms, history_of(cohort, done).records, fit)
