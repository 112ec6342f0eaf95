"""Feedback and pictures, for the detectors that judge more than one number at a time."""

import pytest

from tests.release.every_detector import rows_of, settings_of
from tests.support.networks import rows_entry
from tests.support.timeline import Timeline
from tocsin.domain.alerting.evidence import evidence_of

pytestmark = pytest.mark.parametrize("detector", ["gamma", "scann", "mzip_sbm", "network_rate"])


class Decisions(Timeline):
    def __init__(self, detector):
        super().__init__(**settings_of(detector))
        self.done = 0
        self.go(120, history=True).go(5)

    def go(self, count, surge=False, history=False):
        first, self.done = self.done, self.done + count
        rows = rows_of(
            self.settings.detector, first, self.done, range(first, self.done) if surge else ()
        )
        self.replay.apply(
            rows_entry([x | {"stream": "stream"} for x in rows], self.settings, history)
        )
        return self


def test_the_like_of_an_expected_event_is_quiet(detector):
    def alarms(remark):
        stream = Decisions(detector).go(2, surge=True).go(12).remark(remark)
        return stream.go(2, surge=True).go(12).alarms

    assert (len(alarms("expected")), len(alarms("acknowledged"))) == (1, 2)


def test_an_accepted_change_is_normal_through_later_refits(detector):
    stream = Decisions(detector).go(5, surge=True).remark("accepted")
    [alarm] = stream.go(60, surge=True).alarms
    assert alarm.details["ended"] == "new normal"
    assert stream.history["score"][-10 * stream.settings.stride :].mean() < 0.5


def test_models_and_alarms_have_pictures(detector):
    stream = Decisions(detector).go(4, surge=True)
    settings = stream.settings
    learned = settings.method.pictures(stream.models[-1].arrays, settings.setup)
    evidence = evidence_of(stream.alarms[-1])
    assert learned != [] != evidence
    for picture in (*learned, *evidence):
        assert {len(trace.y) for trace in picture.traces} == {len(picture.x)} != {0}
        assert any(y is not None for y in picture.traces[0].y)
