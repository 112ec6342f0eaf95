"""A refit of `gauge` goes on from its last model."""

import numpy as np
import pytest

from tests.support.shapes import DAY, HOUR, WEEK, daylight
from tests.support.timeline import Timeline
from tocsin.engine.offline import replay


@pytest.fixture
def reads(monkeypatch):
    """How many bins each refit has read."""
    sizes, run_refits = [], replay.run_refits

    def counted(refits, on_fault):
        sizes.extend(len(x.bins) for x in refits)
        return run_refits(refits, on_fault)

    monkeypatch.setattr(replay, "run_refits", counted)
    return sizes


def traffic(size):
    return 100 + 50 * daylight(size) + np.random.default_rng(0).normal(0, 2, size)


def trained(size=4 * WEEK):
    return Timeline(detector="gauge", interval="5m").play(traffic(size))


def test_most_refits_read_only_the_bins_since_the_last(reads):
    line = trained(12 * WEEK)
    assert sorted(reads[-20:])[:-1] == [2 * DAY] * 19
    assert line.models[-1].bins == pytest.approx(6 * WEEK, abs=20)


@pytest.mark.parametrize("change", [{"false_alarms": "1/7d"}, {"direction": "up"}])
def test_a_change_of_budget_needs_no_refit(reads, change):
    line = trained()
    before = len(reads)
    assert line.change(**change).status.state == "watching"
    assert len(reads) == before


def test_a_model_is_the_same_at_any_budget():
    values = traffic(2 * WEEK)
    values[WEEK : WEEK + HOUR] += 12
    lines = [Timeline(detector="gauge", interval="5m", false_alarms=x) for x in ("1/1d", "1/1y")]
    loose, strict = (each.play(values) for each in lines)
    assert len(loose.alarms) > len(strict.alarms)
    assert loose.models[-1].packed_arrays == strict.models[-1].packed_arrays


def test_late_rows_behind_the_model_are_learned(reads):
    values = traffic(6 * WEEK)
    line = trained()
    cut = line.models[-1].cut - line.settings.grid.bin_at(line.start) + 4 * DAY
    sent = values[4 * WEEK : cut + 100].copy()
    sent[-103:-100] = np.nan
    line.play(sent).play(values[cut - 3 : cut], at=cut - 3)
    assert line.status.late == 0
    line.play(values[cut + 100 : cut + 3 * DAY], at=cut + 100)
    assert reads[-1] > 4 * WEEK


def test_a_sender_that_takes_up_office_hours_is_learned_within_days(reads):
    values = traffic(9 * WEEK)
    values[(np.arange(9 * WEEK) % DAY < 6 * HOUR) & (np.arange(9 * WEEK) >= 3 * WEEK)] = np.nan
    line = Timeline(detector="gauge", interval="5m").play(values)
    silent = [line.bin_of(x.raised) for x in line.alarms if x.direction == "silent"]
    assert 3 * WEEK < min(silent) < max(silent) < 4 * WEEK
