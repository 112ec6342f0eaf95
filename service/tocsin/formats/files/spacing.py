"""The bin width that the spacing of the times suggests."""

import numpy as np

from tocsin.domain.input.links import SOURCE, TARGET
from tocsin.domain.input.observations import Observations
from tocsin_detectors.arrays import Ints
from tocsin_detectors.durations import (
    DAY,
    HOUR,
    MILLISECOND,
    MINUTE,
    MONTH,
    SECOND,
    WEEK,
    YEAR,
)
from tocsin_detectors.traffic import NONE

_ROUND_WIDTHS = (
    *(count * MILLISECOND for count in (1, 2, 5, 10, 20, 50, 100, 200, 500)),
    *(count * unit for unit in (SECOND, MINUTE) for count in (1, 2, 5, 10, 15, 30)),
    *(count * HOUR for count in (1, 2, 3, 6, 12)),
    *(DAY, WEEK, MONTH, 3 * MONTH, 6 * MONTH, YEAR),
)
# A step is on the beat when it is within this part of a width from a whole number of widths.
_JITTER = 0.25
# Steps at random would be on the beat half of the time.
_ON_BEAT = 0.8
# Counts of raw events say little when most bins are empty, or when there are few bins.
_EVENTS_PER_BIN = 5
_FEWEST_BINS = 200
# A graph shows its structure only in bins where most of its nodes take part.
_EDGES_PER_NODE = 2
_FEWEST_GRAPHS = 100
_FEWEST_STEPS = 3


def find_interval(
    observations: Observations, *, events: bool, fewest_bins: int = 0
) -> tuple[int, bool] | None:
    """A width, and whether the times keep to it. With `events`, each row is one occurrence."""
    steps = _steps(observations)
    forward = steps[steps > 0]
    if not len(forward):
        return None
    beat = _beat(forward)
    if _is_graph(observations) and not observations.offset.any():
        # A log of flows has numbers too, and may be stamped to the second.
        if beat and not events and _keeps_to(forward, beat, events=beat < MINUTE):
            return beat, True
        width = max(_round_up(_mean_step(steps) * _edges_per_bin(observations)), beat or 0)
        return width, width == beat
    if beat and (not events or len(forward) == len(steps)) and _keeps_to(forward, beat, events):
        return beat, True
    if observations.offset.any():
        return None
    if fewest_bins:
        return max(_fine_width(steps, len(observations.names), fewest_bins), beat or 0), False
    if not events:
        return _round_up(float(np.quantile(forward, 0.75))), False
    per_stream = len(steps) / len(observations.names)
    span = _mean_step(steps) * min(_EVENTS_PER_BIN, max(1, per_stream / _FEWEST_BINS))
    return max(_round_up(span), beat or 0), False


def is_regular(times: Ints, streams: Ints) -> bool:
    """Whether each stream has one row to a step, as a metric does."""
    order = np.lexsort((times, streams))
    steps = np.diff(times[order])[np.diff(streams[order]) == 0]
    beat = steady_step(steps[steps > 0])
    return bool(beat and (steps > 0).mean() >= _ON_BEAT)


def steady_step(steps: Ints) -> int | None:
    """The width that most of these steps have, if they do."""
    beat = _beat(steps) if len(steps) else None
    return beat if beat and _keeps_to(steps, beat, events=True) else None


def own_intervals(observations: Observations, shared: int) -> dict[str, int]:
    """For the streams that keep to another step than the file as a whole."""
    if observations.links is not None or observations.offset.any():
        return {}
    seen = ~np.isnan(observations.value)
    order = np.argsort(observations.stream[seen], kind="stable")
    stream, time = observations.stream[seen][order], observations.time[seen][order]
    found = {}
    for name, own in zip(
        observations.names,
        np.split(time, stream.searchsorted(np.arange(1, len(observations.names)))),
        strict=True,
    ):
        steps = np.diff(np.unique(own)).astype(np.int64)
        is_other = len(steps) >= _FEWEST_STEPS and abs(np.median(steps) / shared - 1) > _JITTER
        if is_other and (step := steady_step(steps)):
            found[name] = step
    return found


def _fine_width(steps: Ints, streams: int, fewest_bins: int) -> int:
    """The usual width for events, or a narrower one that gives enough bins and leaves few empty."""
    step = _mean_step(steps)
    widest = step * len(steps) / streams / fewest_bins
    enough = max((each for each in _ROUND_WIDTHS if each <= widest), default=0)
    return max(min(enough, _round_up(step * _EVENTS_PER_BIN)), _round_up(step / 2))


def _is_graph(observations: Observations) -> bool:
    return "edge" in observations.shapes and "total" not in observations.shapes


def _edges_per_bin(observations: Observations) -> float:
    """Enough for the size of the graph, as far as that leaves bins to learn from."""
    assert observations.links is not None
    ends = observations.links.keys[:, [SOURCE, TARGET]]
    nodes = (observations.stream[:, None] * len(observations.links.names) + ends)[ends != NONE]
    streams = len(observations.names)
    wanted = _EDGES_PER_NODE * len(np.unique(nodes)) / streams
    return max(_EVENTS_PER_BIN, min(wanted, len(ends) / streams / _FEWEST_GRAPHS))


def _mean_step(steps: Ints) -> float:
    # A stray time years away should not count as a quiet spell.
    return float(np.minimum(steps, np.quantile(steps[steps > 0], 0.99, method="lower")).mean())


def _steps(observations: Observations) -> Ints:
    """The time from each row to its stream's next, for each bin that the row holds."""
    starts = np.flatnonzero(observations.offset == 0)
    bins = np.diff(starts, append=len(observations.offset))
    stream, time = observations.stream[starts], observations.time[starts]
    links = observations.links
    if links is not None and (observations.offset.any() or not _is_graph(observations)):
        # Each total or series keeps its own beat, whereas one edge may seldom be seen.
        keyed = np.column_stack((stream, links.keys[starts]))
        stream = np.unique(keyed, axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((time, stream))
    steps: Ints = (np.diff(time[order]) // bins[order][:-1])[np.diff(stream[order]) == 0]
    return steps


def _beat(steps: Ints) -> int | None:
    # The lower quartile finds the beat when most steps span gaps.
    for quantile in (0.5, 0.25):
        typical = np.quantile(steps, quantile, method="lower")
        width = _tidy_width(steps[np.abs(steps - typical) <= 2 * _JITTER * typical])
        widths = steps / width
        on_beat = (np.abs(widths - np.rint(widths)) <= _JITTER) & (widths > _JITTER)
        if on_beat.mean() >= _ON_BEAT:
            return width
    return None


def _keeps_to(steps: Ints, beat: int, events: bool) -> bool:
    """Events that are only stamped to the second are not a series with a beat of a second."""
    return not events or bool((steps < 2 * beat).mean() >= _ON_BEAT)


def _tidy_width(steps: Ints) -> int:
    """The width that these similar steps aim at, as one that a grid can have."""
    typical = int(np.quantile(steps, 0.5, method="lower"))
    exact = (steps == typical).mean() >= _ON_BEAT
    nearest = min(_ROUND_WIDTHS, key=lambda width: abs(width - typical))
    # Days and months vary in length, so that one length may prevail and not be the width.
    if abs(typical - nearest) <= nearest / 10 and (not exact or nearest >= DAY):
        return typical if exact and len(steps) > 2 and typical == 4 * WEEK else nearest
    if typical < DAY and exact and typical % MILLISECOND == 0:
        return typical
    unit = next((each for each in (DAY, MINUTE, SECOND) if typical >= 2 * each), MILLISECOND)
    unit = DAY if typical > DAY else unit
    return min(max(round(typical / unit), 1) * unit, YEAR)


def _round_up(width: float) -> int:
    return next((each for each in _ROUND_WIDTHS if each >= width), YEAR)
