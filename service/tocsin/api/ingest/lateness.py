"""Finds the readings that are known to be of no use or to page nobody, for the reply."""

from dataclasses import replace
from itertools import islice

import numpy as np

from tocsin.api.service import Service
from tocsin.domain.input.admission import Admitted
from tocsin.domain.settings.streams import Settings, load_settings
from tocsin.engine.binning.late import fillable
from tocsin.engine.binning.liveness import news_since
from tocsin.engine.state.holes import are_empty
from tocsin.engine.state.upgrade import head_of, tail_of
from tocsin_detectors.durations import SECOND

_OLDEST = 16  # streams of a request, which are looked up first


async def with_lateness(
    service: Service,
    admitted: Admitted,
    names: list[str],
    chosen: list[Settings | str],
    now: int,
    closed_until: int,
    history: bool,
) -> Admitted:
    """Only readings before `closed_until` can be late, so a replay costs one stream's lookup."""
    stops, times = admitted.sizes.cumsum(), admitted.readings["time"]
    streams = np.flatnonzero(admitted.sizes)
    oldest = times[(stops - admitted.sizes)[streams]]
    if not len(oldest) or oldest.min() >= now - SECOND:
        return admitted
    is_suspect = (oldest < closed_until) & (oldest < now - SECOND)
    is_suspect[oldest.argmin()] = True
    suspects = (
        (names[at], settings, slice(stops[at] - admitted.sizes[at], stops[at]))
        for at in streams[is_suspect][oldest[is_suspect].argsort(kind="stable")].tolist()
        if isinstance(settings := chosen[at], Settings)
        and times[stops[at] - admitted.sizes[at]] < now - settings.grace_length
    )
    is_late, news_from = np.zeros(len(times), bool), np.zeros(len(times), np.int64)
    # A replay beside a later one has only suspects. If the oldest are not behind, none is.
    for most in (_OLDEST, None):
        some, is_behind = list(islice(suspects, most)), False
        found = await service.streams.committed([name for name, _, _ in some])
        for (_, settings, own), stored in zip(some, found, strict=True):
            applied = load_settings(stored.settings) if stored.settings else None
            state = stored.state if applied and settings.keeps_history_of(applied) else None
            head = head_of(state)
            news_from[own] = news_since(settings, head["pace"], now)
            clock, holes = head["clock"], head["holes"]
            is_closed = settings.grid.bin_at(times[own][0]) < clock["open_from"]
            if applied and clock["started"] and is_closed and times[own][0] < closed_until:
                index, is_behind = settings.grid.index(times[own]), True
                if history:
                    is_kept = index >= clock["open_from"] - settings.kept_bins
                    usable = are_empty(holes, index) & is_kept
                else:
                    recent = tail_of(applied, state).recent
                    usable = fillable(settings, clock, holes, recent, times[own])
                is_late[own] = (index < clock["open_from"]) & ~usable
        if not is_behind:
            break
    # One request has one sender, so the streams that were not looked up lag as its oldest does.
    if (unknown := news_from == 0).any() and not unknown[first := int(times.argmin())]:
        news_from[unknown] = news_from[first]
    is_old = (times < news_from) & (news_from != 0) & ~is_late & (not history)
    rows, counted = admitted.rows, admitted.counted
    return replace(admitted, late=rows[is_late & counted], withheld=rows[is_old & counted])
