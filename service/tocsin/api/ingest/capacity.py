"""Finds the rows that would give a stream more names than it takes."""

import numpy as np

from tocsin.api.service import Service
from tocsin.domain.errors import InputError
from tocsin.domain.input.admission import Admitted
from tocsin.domain.input.links import LAYER, Links
from tocsin.domain.settings.network_rules import check_capacity, distinct, eras_of, over_capacity
from tocsin.domain.settings.streams import Settings
from tocsin.engine.state.status import current_names
from tocsin_detectors.arrays import Bools, Ints


async def excess_rows(
    service: Service, admitted: Admitted, names: list[str], chosen: list[Settings | str]
) -> dict[int, str]:
    """With the reasons. A sum loses only its newest names, and any other stream all its rows."""
    assert admitted.links
    stops, sizes = admitted.sizes.cumsum().tolist(), admitted.sizes.tolist()
    excess: dict[int, str] = {}
    for name, settings, stop, size in zip(names, chosen, stops, sizes, strict=True):
        if size and isinstance(settings, Settings) and settings.capacity:
            own = slice(stop - size, stop)
            links, rows = admitted.links[own], admitted.rows[own]
            try:
                await _claim(service, name, settings, admitted.readings["time"][own], links)
            except InputError as error:
                if settings.is_sum and not settings.is_network:
                    rows = rows[await _beyond_room(service, name, settings, links)]
                excess |= dict.fromkeys(rows.tolist(), str(error))
    return excess


async def _claim(
    service: Service, name: str, settings: Settings, times: Ints, links: Links
) -> None:
    assert settings.capacity
    check_capacity(name, settings, times, links)
    eras = eras_of(settings, times)
    found = distinct(links[eras == eras[-1]])
    if over := await service.capacity.add(name, int(eras[-1]), found, settings.capacity):
        raise over_capacity(name, settings, over)


async def _beyond_room(service: Service, name: str, settings: Settings, links: Links) -> Bools:
    """The store's tally forgets no name that has ended, so the stream's own state decides."""
    assert settings.capacity
    [stored] = await service.streams.committed([name])
    known = current_names(stored.settings, stored.state)
    is_new = np.array([each not in known for each in links.names])
    is_beyond = is_new & (is_new.cumsum() > settings.capacity.layers - len(known))
    return np.asarray(is_beyond[links.keys[:, LAYER]])
