"""Takes observations from a request to the partitions' logs."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain, compress

import numpy as np
from fastapi import HTTPException

from tocsin.api.ingest.capacity import excess_rows
from tocsin.api.ingest.lateness import with_lateness
from tocsin.api.service import Service
from tocsin.domain.errors import InputError, RowProblem, RowsError
from tocsin.domain.input.admission import Admitted, admit
from tocsin.domain.input.observations import Observations
from tocsin.domain.log.entries import Rows
from tocsin.domain.settings.rules import decided
from tocsin.domain.settings.streams import Settings
from tocsin.domain.times import EARLIEST
from tocsin.store.partition.catalog import Known
from tocsin.store.partition.log import Part, Receipt, RequestKey
from tocsin.store.redis.servers import STORE_ERRORS

KEY_IS_TAKEN = "this Idempotency-Key was already used for a different request"
# Each has its partition, how many of its readings are not null, and its idempotency key.
_Entries = Iterator[tuple[int, Rows, int, RequestKey | None]]


@dataclass(frozen=True)
class IngestOptions:
    """How a request wants its rows taken."""

    now: int
    history: bool = False
    partial: bool = False
    key: RequestKey | None = None
    samples: bool = False  # each series comes in time order, so what is not newer is a repeat
    settings_of_new: Callable[[str], Settings] | None = None  # in place of the rules for names
    tells_late: bool = False
    is_retry: bool = False  # so its own rows may have closed their bins
    # By row, where each is a request of one number. Such a row is stored on its own.
    row_keys: Mapping[int, RequestKey] = field(default_factory=dict)


@dataclass(frozen=True)
class Lookup:
    """A request's streams, by partition."""

    places: dict[int, list[int]]
    names: dict[int, list[str]]
    known: Known
    closed_until: int


async def ingest(
    service: Service, observations: Observations, options: IngestOptions
) -> tuple[Admitted, list[Receipt]]:
    """Check the rows, and then store them."""
    return await store_rows(
        service, observations, await look_up(service, observations.names), options
    )


async def look_up(service: Service, names: list[str]) -> Lookup:
    """Refuses the request if any of its partitions is too far behind."""
    places = service.connection.places_by_partition(names)
    groups = {number: [names[at] for at in own] for number, own in places.items()}
    with noting_outages(service):
        survey = await service.log.survey(places)
        if survey.backlog > (limit := service.config.max_backlog_bytes):
            service.turned_senders_away = True
            raise HTTPException(
                503, f"the workers are over {limit:,} bytes behind (max_backlog_bytes)"
            )
        known = await service.catalog.get_many(groups, survey.editions)
        return Lookup(places, groups, known, survey.closed_until)


async def store_rows(
    service: Service, observations: Observations, streams: Lookup, options: IngestOptions
) -> tuple[Admitted, list[Receipt]]:
    names, known, settings = observations.names, streams.known, streams.known.settings
    unset = [name for name in names if name not in settings] if len(settings) < len(names) else []
    new = [name for name in unset if name not in known.pending]
    with noting_outages(service):
        async with service.quota.creating(new) as refused:
            chosen = [
                settings.get(name)
                or refused.get(name)
                or _first_settings(service, observations, options, at, known.pending.get(name))
                for at, name in enumerate(names)
            ]
            admitted, parts = await _admit(service, observations, chosen, streams, options), []
            if unset:
                pairs = zip(names, chosen, strict=True)
                settings = {name: each for name, each in pairs if not isinstance(each, str)}
            entries = _entry_for_each_row if options.row_keys else _entries
            for number, rows, accepted, key in entries(admitted, streams, options):
                own = [name for name in rows.streams if name not in known.settings] if unset else []
                part = Part(rows, accepted, settings, own, known.editions[number])
                parts.append((number, part, key))
                for name in known.pending.keys() & own:
                    await service.catalog.replace(name, known.pending[name], settings[name])
            return admitted, await service.log.append_each(parts)


@contextmanager
def noting_outages(service: Service) -> Iterator[None]:
    try:
        yield
    except STORE_ERRORS:
        service.turned_senders_away = True
        raise


async def _admit(
    service: Service,
    observations: Observations,
    chosen: list[Settings | str],
    streams: Lookup,
    options: IngestOptions,
) -> Admitted:
    admitted, excess = admit(observations, chosen, options.now, {}), {}
    if admitted.links and (options.partial or not admitted.problems):
        excess = await excess_rows(service, admitted, observations.names, chosen)
    if excess:
        admitted = admit(observations, chosen, options.now, excess)
    if admitted.problems:
        await service.totals.add("refused", len(admitted.problems))
        if not options.partial:
            raise InputError(admitted.problems[0].cause) if excess else RowsError(admitted.problems)
    if options.tells_late:
        terms = options.now, EARLIEST if options.is_retry else streams.closed_until, options.history
        admitted = await with_lateness(service, admitted, observations.names, chosen, *terms)
    if options.key and not await service.log.claim(options.key, options.now):
        raise InputError(KEY_IS_TAKEN)
    if options.row_keys and (keys := {x: options.row_keys[x] for x in admitted.rows.tolist()}):
        claims = zip(keys, await service.log.claim_each(keys.values(), options.now), strict=True)
        taken = [RowProblem(row, KEY_IS_TAKEN) for row, is_ours in claims if not is_ours]
        admitted = replace(admitted, problems=admitted.problems + taken)
    return admitted


def _entry_for_each_row(admitted: Admitted, streams: Lookup, options: IngestOptions) -> _Entries:
    stops, one = admitted.sizes.cumsum(), np.ones(1, np.int64)
    refused = {each.row for each in admitted.problems}
    for number, places in streams.places.items():
        for place, name in zip(places, streams.names[number], strict=True):
            for at in range(stops[place] - admitted.sizes[place], stops[place]):
                if (row := int(admitted.rows[at])) not in refused:
                    rows = Rows.of([name], one, admitted.readings[at : at + 1], options.now)
                    yield number, rows, int(admitted.counted[at]), options.row_keys[row]


def _entries(admitted: Admitted, streams: Lookup, options: IngestOptions) -> _Entries:
    """One for each partition with readings."""
    order = np.fromiter(chain(*streams.places.values()), np.int64, len(admitted.sizes))
    sizes = admitted.sizes[order]
    stops = sizes.cumsum()
    picked = (admitted.sizes.cumsum()[order] - stops).repeat(sizes)
    picked += np.arange(len(picked))
    readings, has_empty = admitted.readings.take(picked), not sizes.all()
    counted = np.concatenate([[0], admitted.counted[picked].cumsum()])
    first = start = 0
    for number, names in streams.names.items():
        own = sizes[first : first + len(names)]
        first += len(names)
        if (stop := int(stops[first - 1])) > start:
            if has_empty:
                names, own = list(compress(names, own.tolist())), own[own > 0]
            links = admitted.links[picked[start:stop]] if admitted.links else None
            manner = options.now, options.history, links, options.samples
            rows = Rows.of(names, own, readings[start:stop], *manner)
            yield number, rows, int(counted[stop] - counted[start]), options.key
        start = stop


def _first_settings(
    service: Service,
    observations: Observations,
    options: IngestOptions,
    at: int,
    provisional: Settings | None,
) -> Settings | str:
    """Those that a stream's first observation gives it, or why it can have none."""
    name = observations.names[at]
    try:
        if options.settings_of_new:
            picked = options.settings_of_new(name)
        else:
            labels = observations.labels.get(name, {})
            picked = service.rules.settings_for(name, observations.shapes[at], labels)
        return decided(provisional, picked) if provisional else picked
    except InputError as error:
        return str(error)
