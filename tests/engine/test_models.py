import numpy as np

from tests.support.timeline import NAME, Timeline, poisson, readings_of, settings_of
from tocsin.domain.log.entries import Configure, Delete, Fitted, Refit, Rollback, Rows
from tocsin.engine.engine import Engine
from tocsin.engine.state.status import status_of
from tocsin_detectors.durations import MINUTE


def rows_for(name, first, size):
    readings = readings_of((first + np.arange(size)) * MINUTE, poisson(100, size))
    return Rows.of([name], np.array([size]), readings)


def test_a_new_stream_says_what_it_waits_for():
    stream = Timeline().play(poisson(100, 40)).flush()
    assert stream.status.state == "warming_up"
    assert stream.status.waiting_for == "60 more closed 1m bins with data"
    assert stream.play(poisson(100, 60)).flush().status.state == "watching"


def test_a_stream_that_waits_for_its_model_holds_no_other_up():
    engine = Engine()
    for sequence, name in enumerate(("waits", "goes on"), 1):
        engine.apply(sequence, Configure(name, settings_of().text))
    engine.apply(3, rows_for("waits", 0, 150))
    engine.apply(4, rows_for("goes on", 0, 50))
    changes = engine.take_changes()
    assert changes.waiting == {"waits": 3}
    assert [(job.stream, job.cut) for job in changes.refits] == [("waits", 100)]
    assert changes.counts["bins"] == 100 + 48


def test_a_failed_refit_frees_its_stream_and_is_reported():
    engine = Engine()
    engine.apply(1, Configure(NAME, settings_of().text))
    engine.apply(2, rows_for(NAME, 0, 110))
    [job] = engine.take_changes().refits
    engine.apply(3, Fitted(NAME, job.born, job.ticket, error="out of luck"))
    changes = engine.take_changes()
    assert (changes.errors, changes.waiting) == ({NAME: "out of luck"}, {NAME: None})
    assert (
        status_of(NAME, settings_of(), changes.states[0].whole(0)).waiting_for == "more data to fit"
    )


def test_a_model_for_a_deleted_stream_does_not_reach_its_successor():
    engine = Engine()
    engine.apply(1, Configure(NAME, settings_of().text))
    engine.apply(2, rows_for(NAME, 0, 110))
    [job] = engine.take_changes().refits
    answer = Fitted(NAME, job.born, job.ticket, error="for the first")
    later = [
        Delete(NAME),
        Configure(NAME, settings_of().text),
        rows_for(NAME, 500, 110),
        answer,
        answer,
    ]
    for sequence, entry in enumerate(later, 3):
        engine.apply(sequence, entry)
    changes = engine.take_changes()
    assert (changes.erased, changes.errors, changes.waiting) == ({NAME}, {}, {NAME: 5})


def test_scheduled_models_take_effect_after_their_cut():
    first, *later = Timeline().play(poisson(100, 1000)).models
    assert first.effective == first.cut
    assert len(later) > 3
    assert all(model.effective > model.cut for model in later)


def test_refit_and_rollback():
    stream = Timeline().play(poisson(100, 110))
    stream.replay.apply(Refit(NAME, "request"))
    assert stream.status.model == 2
    stream.replay.apply(Rollback(NAME, stream.models[0]))
    assert stream.play(poisson(100, 5)).status.model == 1


def test_a_new_option_keeps_the_history_and_refits():
    stream = Timeline().play(poisson(100, 300)).change(options={"spike_limit": 5})
    assert (stream.models[-1].reason, stream.status.observations) == ("settings", 300)


def test_new_labels_reach_alarms_without_a_refit():
    stream = Timeline().play(poisson(100, 300)).change(labels={"team": "a"}).play([900]).flush()
    assert stream.alarms[0].labels == {"team": "a"}
    assert {model.reason for model in stream.models} == {"schedule"}


def test_a_new_interval_starts_afresh_and_ends_the_alarm():
    stream = Timeline().play([*poisson(100, 300), 900]).flush().change(interval="5m")
    assert [alarm.details["ended"] for alarm in stream.alarms] == ["interrupted"]
    assert (stream.status.state, stream.observed, stream.models) == ("warming_up", {}, [])


def test_a_rollback_that_a_reset_overtook_is_dropped():
    stream = Timeline().play(poisson(100, 110))
    [model] = stream.models
    stream.change(interval="1h").replay.apply(Rollback(NAME, model))
    assert stream.status.model is None
