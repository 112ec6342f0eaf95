"""Requests that are joined on their way into the engine have the effect that they have apart."""

from collections import deque

import numpy as np
import pytest

from tests.support.stored_engine import run_refit
from tests.support.timeline import MONDAY, poisson, readings_of, settings_of
from tocsin.domain.log.changes import Changes
from tocsin.domain.log.entries import Configure, Delete, Rows, Tick
from tocsin.engine.binning.arrivals import joinable
from tocsin.engine.engine import Engine
from tocsin_detectors.durations import MINUTE, SECOND

NAMES = [f"s{number}" for number in range(6)]


def request(names, minute, value=1, **terms):
    time = MONDAY + minute * MINUTE
    readings = readings_of([time] * len(names), value)
    return Rows.of(list(names), np.ones(len(names), int), readings, **{"received": time} | terms)


def log_of(random):
    settings = [settings_of(detector=detector).text for detector in ("mmpp", "gauge")]
    yield from (Configure(name, settings[at % 2]) for at, name in enumerate(NAMES))
    for minute in range(180):
        for names in np.split(random.permutation(NAMES), [1, 3]):
            counts = random.poisson(900 if minute in range(160, 165) else 100, len(names))
            received = MONDAY + minute * MINUTE + int(random.integers(30 * SECOND))
            terms = {"received": received, "samples": minute % 20 > 10}
            for _ in range(1 + (random.random() < 0.1)):
                yield request(names.tolist(), minute, counts, **terms)
        if minute % 50 == 49:
            yield Tick(MONDAY + (minute + 3) * MINUTE)
        if minute == 120:
            yield Delete(NAMES[0])


def outcome(entries, joined):
    """Refits are answered after every 40 entries, so some streams wait and others do not."""
    engine, sequence, states, alarms, written, jobs = Engine(), 0, {}, [], [], []
    slot_of, total = {name: slot for slot, name in enumerate(NAMES)}, Changes()
    while entries or jobs:
        fits = [run_refit(job, history_of(written, slot_of[job.stream]), {}) for job in jobs]
        log, entries = deque(enumerate([*fits, *entries[:40]], sequence + 1)), entries[40:]
        sequence += len(log)
        if joined:
            engine.advance(log)
        for each in log:
            engine.apply(*each)
        changes = engine.take_changes()
        for cohort in changes.states:
            states |= {slot: cohort.whole(at) for at, slot in enumerate(cohort.slots)}
        alarms += [event.alarm.model_dump_json() for event in changes.alarms]
        written += changes.history
        total.counts.update(changes.counts)
        jobs = changes.refits
    histories = [history_of(written, slot).tobytes() for slot in slot_of.values()]
    return sorted(alarms), states, histories, total.counts


def history_of(written, slot):
    return np.concatenate([each.records[each.slots == slot] for each in written])


@pytest.mark.parametrize("seed", range(2))
def test_joining_changes_nothing(seed):
    entries = list(log_of(np.random.default_rng(seed)))
    apart = outcome(entries, joined=False)
    assert apart[0]
    assert outcome(entries, joined=True) == apart


def test_stacking_the_reports_of_a_fast_replay_changes_nothing():
    settings, counts = settings_of(detector="gauge").text, poisson(100, (180, len(NAMES)))
    counts[160:165] *= 9
    reports = [
        request(NAMES, x, each, received=MONDAY + 200 * MINUTE) for x, each in enumerate(counts)
    ]
    assert [*map(len, joinable(reports[0], deque(enumerate(reports[1:9]))))] == [9]
    entries = [*(Configure(name, settings) for name in NAMES), *reports]
    apart = outcome(entries, joined=False)
    assert apart[0]
    assert outcome(entries, joined=True) == apart


@pytest.mark.parametrize(
    "obstacle",
    [request("a", 1), request("c", 0, history=True), request("c", 0, samples=True), Tick(0)],
)
def test_requests_join_up_to_one_that_cannot(obstacle):
    log = deque(enumerate([request("b", 0), obstacle, request("d", 0)]))
    assert [each.streams for [each] in joinable(request("a", 0), log)] == [["a"], ["b"]]
    assert log[0][1] is obstacle


def test_rows_that_wait_for_a_model_are_stored_together_and_all_judged():
    engine, settings, counts = Engine(), settings_of(), poisson(50, 150)
    engine.apply(1, Configure("a", settings.text))
    for at, value in enumerate(counts):
        readings = readings_of([at * 60 * 10**6], [value])
        engine.apply(2 + at, Rows.of(["a"], np.array([1]), readings, received=10**15 + at))
    changes = engine.take_changes()
    assert len([each for each in changes.parked.values() if each]) == 2
    [job], before = changes.refits, changes.counts
    history = np.concatenate([each.records for each in changes.history])
    engine.apply(200, run_refit(job, history, {}))
    after = engine.take_changes()
    judged = np.concatenate([history, *(each.records for each in after.history)])
    assert judged["observed"].tolist() == counts[:148].tolist()
    assert before["backlog_bytes"] + after.counts["backlog_bytes"] == -150 * (16 + 2 * 64)
