import numpy as np
import pytest

from tests.support.timeline import Timeline, poisson, settings_of
from tocsin.domain.errors import InputError
from tocsin.domain.times import format_time, parse_time


def excluded_hours(calendar, day):
    settings = settings_of(interval="1h", timezone="Europe/Berlin", calendar=calendar)
    index = settings.grid.bin_at(parse_time(day)) + np.arange(-48, 72)
    starts = settings.grid.start(index[settings.calendar.excludes(settings.grid, index)])
    return [format_time(each) for each in starts[[0, -1]]] if len(starts) else []


@pytest.mark.parametrize(
    ("calendar", "hours"),
    [
        ({"holidays": "de-by"}, ["2026-01-05T23:00:00Z", "2026-01-06T22:00:00Z"]),
        ({"holidays": ["DE"]}, []),
        (
            {"windows": [{"start": "2026-01-06", "end": "2026-01-07"}]},
            ["2026-01-05T23:00:00Z", "2026-01-07T22:00:00Z"],
        ),
        (
            {"windows": [{"start": "2026-01-06T10:30", "end": "2026-01-06T12:00Z"}]},
            ["2026-01-06T09:00:00Z", "2026-01-06T11:00:00Z"],
        ),
    ],
)
def test_which_bins_are_excluded(calendar, hours):
    assert excluded_hours(calendar, "2026-01-06") == hours


@pytest.mark.parametrize(
    ("calendar", "cause"),
    [
        ({"holidays": ["XX"]}, "'XX' has no known holidays"),
        ({"holidays": ["Germany"]}, "not an ISO 3166 code"),
        ({"windows": [{"start": "2026-02-01", "end": "2026-01-01"}]}, "not after its start"),
        ({"windows": [{"start": "soon", "end": "2026-01-01"}]}, "'soon' is neither"),
    ],
)
def test_bad_calendars_name_the_cause(calendar, cause):
    with pytest.raises(InputError, match=cause):
        settings_of(calendar=calendar)


@pytest.mark.parametrize("during", [500, np.nan])
def test_a_window_neither_alarms_nor_teaches(during):
    counts = poisson(100, 288 * 9)
    counts[288 * 4 : 288 * 7] = during
    calendar = {"windows": [{"start": "2026-01-09", "end": "2026-01-11"}]}
    stream = Timeline(interval="5m", calendar=calendar).play(counts).flush()
    assert stream.alarms == []
    assert stream.history["expected"][-500:] == pytest.approx(100, rel=0.1)
    assert Timeline(interval="5m").play(counts).alarms
