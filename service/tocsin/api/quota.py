"""Which new streams there is room for."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from tocsin.domain.config.service import Config
from tocsin.store.partition.catalog import Catalog


class Quota:
    def __init__(self, catalog: Catalog, config: Config) -> None:
        self._catalog, self._config = catalog, config
        self._turn = asyncio.Lock()

    @asynccontextmanager
    async def creating(self, names: Sequence[str]) -> AsyncIterator[dict[str, str]]:
        """Yields why some of these new streams are refused. Create the others inside it.

        A process's requests take turns at this, so that they do not share out the same room.
        """
        longest, most = self._config.max_name_bytes, self._config.max_streams
        too_long = f"the stream name is longer than {longest} bytes (max_name_bytes)"
        full = f"there is no room for a new stream, as the limit is {most:,} (max_streams)"
        refused = {name: too_long for name in names if len(name.encode()) > longest}
        if not (wanted := [name for name in names if name not in refused]):
            yield refused
            return
        async with self._turn:
            room = max(most - await self._catalog.size(), 0)
            if len(wanted) > room:  # An earlier turn may have created some of them.
                wanted = await self._catalog.unknown_among(wanted)
            yield refused | dict.fromkeys(wanted[room:], full)
