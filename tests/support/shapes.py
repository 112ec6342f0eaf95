"""Streams with the shapes of real metrics, in five-minute bins unless they say otherwise."""

import numpy as np

from tests.support.timeline import Timeline

HOUR, DAY, WEEK = 12, 288, 2016
EVENT_DAY = 3 * WEEK + 2 * DAY  # a Wednesday
SETTLED = 2 * WEEK


def watch(detector, values, interval="5m", of=None, **given):
    return Timeline(detector=detector, interval=interval, **given).play(values, of=of).flush()


def daylight(size, day=DAY):
    """From 0 at 02:00 to 1 at 14:00."""
    return (1 - np.cos(2 * np.pi * (np.arange(size) / day - 1 / 12))) / 2


def raised(line, first=SETTLED, stop=np.inf):
    """The alarms that were decided in these bins."""
    return [each for each in line.alarms if first < line.bin_of(each.raised) <= stop]


def the_alarm(line, first, within, direction, settled=SETTLED, others=1):
    """The one alarm of an event. The budget may add `others` after the stream has settled."""
    [alarm] = raised(line, first, first + within)
    assert alarm.direction == direction
    assert len(raised(line, settled)) <= 1 + others, line.spans
    return alarm
