"""Which streams each group has, by the catalog."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence

import msgspec

from tocsin.domain.alerting.groups import GroupRule, group_of
from tocsin.store.partition.catalog import Catalog, Editions


class _Labelled(msgspec.Struct):
    labels: dict[str, str]


class Roster:
    def __init__(self, catalog: Catalog, rules: Sequence[GroupRule]) -> None:
        self._catalog, self._rules = catalog, rules
        self._editions: Editions = {}
        self._by_partition: dict[int, dict[str, list[str]]] = {}

    async def refresh(self) -> None:
        for number, texts in (await self._catalog.changed_since(self._editions)).items():
            self._by_partition[number] = await asyncio.to_thread(self._sorted, texts)

    def _sorted(self, texts: dict[bytes, bytes]) -> dict[str, list[str]]:
        labels = {x: msgspec.json.decode(x, type=_Labelled).labels for x in set(texts.values())}
        groups, found = {x: group_of(labels[x], self._rules) for x in labels}, defaultdict(list)
        for name, text in texts.items():
            if group := groups[text]:
                found[group].append(name.decode())
        return found

    def streams_of(self, group: str) -> list[str]:
        return [name for each in self._by_partition.values() for name in each.get(group, ())]
