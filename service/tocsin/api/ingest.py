"""Takes observations from a request to the partitions' logs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from fastapi import HTTPException

from tocsin.api.service import Service
from tocsin.domain.admission import Admitted, admit
from tocsin.domain.entries import Rows
from tocsin.domain.errors import InputError, RowsError
from tocsin.domain.network_rules import distinct, eras_of, over_capacity
from tocsin.domain.observations import Observations
from tocsin.domain.settings import Settings
from tocsin.store.catalog import Known
from tocsin.store.log import Part, Receipt, RequestKey
from tocsin.store.servers import STORE_ERRORS


@dataclass(frozen=True)
class Terms:
    """How a request wants its rows taken."""

    now: int
    history: bool = False
    partial: bool = False
    key: RequestKey | None = None
    samples: bool = False  # each series comes in time order, so what is not newer is a repeat
    settings_of_new: Callable[[str], Settings] | None = None  # in place of the rules for names


async def ingest(
    service: Service, observations: Observations, terms: Terms
) -> tuple[Admitted, list[Receipt]]:
    """Check the rows, and then store them."""
    by_partition = service.connection.by_partition(observations.names)
    try:
        limit = service.config.max_backlog_bytes
        if await service.log.longest_backlog(by_partition) > limit:
            service.turned_senders_away = True
            raise HTTPException(
                503, f"the workers are over {limit:,} bytes behind (max_backlog_bytes)"
            )
        known = await service.catalog.get_many(by_partition)
        new = [name for name in observations.names if name not in known.settings]
        async with service.quota.creating(new) as refused:
            return await _store(service, observations, terms, by_partition, known, refused)
    except STORE_ERRORS:
        service.turned_senders_away = True
        raise


async def _store(
    service: Service,
    observations: Observations,
    terms: Terms,
    by_partition: Mapping[int, list[str]],
    known: Known,
    refused: Mapping[str, str],
) -> tuple[Admitted, list[Receipt]]:
    names = observations.names
    chosen = [
        known.settings.get(name)
        or refused.get(name)
        or _settings_of_new(service, observations, terms, at)
        for at, name in enumerate(names)
    ]
    admitted = admit(observations, chosen, terms.now)
    if admitted.problems:
        await service.totals.add("refused", len(admitted.problems))
        if not terms.partial:
            raise RowsError(admitted.problems)
    if admitted.links:
        await _claim_capacity(service, admitted, names, chosen)
    if terms.key and not await service.log.claim(terms.key, terms.now):
        raise InputError("this Idempotency-Key was already used for a different request")

    settings = {x: each for x, each in zip(names, chosen, strict=True) if not isinstance(each, str)}
    places, parts = {name: at for at, name in enumerate(names)}, {}
    for partition, members in by_partition.items():
        if rows := _rows_of(admitted, members, [places[name] for name in members], terms):
            new = [name for name in rows.streams if name not in known.settings]
            accepted = int(np.count_nonzero(~np.isnan(rows.readings["value"])))
            parts[partition] = Part(rows, accepted, settings, new, known.editions[partition])
    return admitted, await service.log.append_rows(parts, terms.key)


def _rows_of(admitted: Admitted, names: list[str], places: list[int], terms: Terms) -> Rows | None:
    """The log entry for some of a request's streams, if they have any readings."""
    sizes, wanted = admitted.sizes[places], np.zeros(len(admitted.sizes), bool)
    if not sizes.any():
        return None
    wanted[places] = True
    inside = np.repeat(wanted, admitted.sizes)
    return Rows.of(
        [name for name, size in zip(names, sizes.tolist(), strict=True) if size],
        sizes[sizes > 0],
        admitted.readings[inside],
        terms.now,
        terms.history,
        admitted.links[inside] if admitted.links else None,
        terms.samples,
    )


async def _claim_capacity(
    service: Service, admitted: Admitted, names: list[str], chosen: list[Settings | str]
) -> None:
    """Refuse a request that, with the earlier ones, makes a network too large."""
    assert admitted.links
    stops, sizes = admitted.sizes.cumsum().tolist(), admitted.sizes.tolist()
    for name, settings, stop, size in zip(names, chosen, stops, sizes, strict=True):
        if size and isinstance(settings, Settings) and settings.capacity:
            eras = eras_of(settings, admitted.readings["time"][stop - size : stop])
            found = distinct(admitted.links[stop - int(np.sum(eras == eras[-1])) : stop])
            if over := await service.tallies.add(name, int(eras[-1]), found, settings.capacity):
                raise over_capacity(name, settings, over)


def _settings_of_new(
    service: Service, observations: Observations, terms: Terms, at: int
) -> Settings | str:
    name = observations.names[at]
    try:
        if terms.settings_of_new:
            return terms.settings_of_new(name)
        labels = observations.labels.get(name, {})
        return service.rules.settings_for(name, observations.shapes[at], labels)
    except InputError as error:
        return str(error)
