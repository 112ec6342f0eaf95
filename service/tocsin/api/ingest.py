"""Takes observations from a request to the partitions' logs."""

from dataclasses import dataclass

import numpy as np
from fastapi import HTTPException

from tocsin.api.service import Service
from tocsin.domain.admission import Admitted, admit
from tocsin.domain.entries import Rows
from tocsin.domain.errors import InputError
from tocsin.domain.network_rules import distinct, eras_of, over_capacity
from tocsin.domain.observations import Observations
from tocsin.domain.settings import Settings
from tocsin.store.log import Part
from tocsin_detectors.network_contract import NetworkDetector


@dataclass(frozen=True)
class Prepared:
    """A request that has been checked, and of which nothing is stored yet."""

    admitted: Admitted
    parts: dict[int, Part]
    settings: dict[str, Settings | str]


async def prepare(
    service: Service, observations: Observations, now: int, history: bool
) -> Prepared:
    names = observations.names
    by_partition = service.connection.by_partition(names)
    limit = service.config.max_backlog
    if await service.log.longest_backlog(by_partition) > limit:
        raise HTTPException(503, f"the workers are over {limit:,} entries behind (max_backlog)")
    known = await service.catalog.get_many(by_partition)
    settings = [
        known.get(name) or _settings_of_new(service, observations, at)
        for at, name in enumerate(names)
    ]
    admitted = admit(observations, settings, now)

    parts = {}
    partition_of_stream = np.array([service.connection.partition_of(name) for name in names])
    partition_of_reading = np.repeat(partition_of_stream, admitted.sizes)
    for partition in by_partition:
        members = np.flatnonzero((partition_of_stream == partition) & (admitted.sizes > 0)).tolist()
        if members:
            inside = partition_of_reading == partition
            readings, links = (
                admitted.readings[inside],
                admitted.links[inside] if admitted.links else None,
            )
            rows = Rows.of(
                [names[at] for at in members],
                admitted.sizes[members],
                readings,
                now,
                history,
                links,
            )
            new = {
                names[at]: chosen
                for at in members
                if names[at] not in known and isinstance(chosen := settings[at], Settings)
            }
            parts[partition] = Part(rows, int(np.count_nonzero(~np.isnan(readings["value"]))), new)
    return Prepared(admitted, parts, dict(zip(names, settings, strict=True)))


async def claim_capacity(service: Service, prepared: Prepared) -> None:
    """Refuse a request that, with the earlier ones, makes a network too large."""
    admitted = prepared.admitted
    if not admitted.links:
        return
    spans = zip(admitted.sizes.cumsum().tolist(), admitted.sizes.tolist(), strict=True)
    for (name, settings), (stop, size) in zip(prepared.settings.items(), spans, strict=True):
        if size and isinstance(settings, Settings) and isinstance(settings.method, NetworkDetector):
            eras = eras_of(settings, admitted.readings["time"][stop - size : stop])
            found = distinct(admitted.links[stop - int(np.sum(eras == eras[-1])) : stop])
            if over := await service.tallies.add(
                name, int(eras[-1]), found, settings.method.capacity
            ):
                raise over_capacity(name, settings, over)


def _settings_of_new(service: Service, observations: Observations, at: int) -> Settings | str:
    name = observations.names[at]
    try:
        labels = observations.labels.get(name, {})
        return service.rules.settings_for(name, observations.shapes[at], labels)
    except InputError as error:
        return str(error)
