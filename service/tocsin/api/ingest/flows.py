"""Takes flow records from a request to their source's partition."""

import numpy as np

from tocsin.api.ingest.storing import KEY_IS_TAKEN, IngestOptions, look_up, noting_outages
from tocsin.api.service import Service
from tocsin.domain.entries import FlowRows
from tocsin.domain.errors import InputError, RowProblem, RowsError
from tocsin.domain.flow_settings import flow_settings, measures_for, owner_of
from tocsin.domain.flows import MEASURES, SOURCE_LABEL, parts_of, stream_of
from tocsin.domain.settings import Settings, SettingsChange
from tocsin.domain.times import format_time
from tocsin.engine.status import first_open_bin
from tocsin.formats.flows.reading import FlowReading
from tocsin.store.partition.log import Part, Receipt


async def asked_of(service: Service, source: str) -> Settings | SettingsChange:
    """The settings of the stream that counts a source's flows, or those that it would be given."""
    return _known(service, name := owner_of(source), await service.catalog.get(name))


def _known(service: Service, name: str, stored: Settings | None) -> Settings | SettingsChange:
    if stored and stored.pending is None:
        return stored
    ruled = service.rules.change_for(name, {SOURCE_LABEL: (parts_of(name) or "")[0]})
    return SettingsChange.parse(stored.pending).over(ruled) if stored else ruled


async def ingest_flows(
    service: Service, source: str, reading: FlowReading, options: IngestOptions
) -> tuple[int, int, list[RowProblem], list[Receipt]]:
    """Returns how many records were stored, how many of those are late, and the bad rows."""
    owner, flows, problems = owner_of(source), reading.flows, reading.problems
    lookup = await look_up(service, [stream_of(source, each) for each in MEASURES])
    known, wanted = lookup.known, measures_for(flows) if len(flows.records) else []
    measures = [x for x in MEASURES if x in wanted or stream_of(source, x) in known.settings]
    settings = flow_settings(source, measures, lambda x: _known(service, x, known.all.get(x)))
    starts, skew = flows.records["start"], settings[owner].clock_skew if wanted else 0
    stop = int(starts.searchsorted(options.now + skew, "right"))
    if stop < len(starts):
        ahead = zip(reading.lines[stop:].tolist(), starts[stop:].tolist(), strict=True)
        cause = "the time is {}, which is in the future: check the time zone"
        problems = sorted(
            problems + [RowProblem(x, cause.format(format_time(y))) for x, y in ahead]
        )
        flows = flows[:stop]
    with noting_outages(service):
        if problems:
            await service.totals.add("refused", len(problems))
            if not options.partial:
                raise RowsError(problems)
        if not stop:
            return 0, 0, problems, []
        if options.key and not await service.log.claim(options.key, options.now):
            raise InputError(KEY_IS_TAKEN)
        late = 0
        if options.tells_late and not options.history:
            [stored] = await service.streams.committed([owner], whole=False)
            ends = settings[owner].grid.index(flows.records["start"] + flows.records["length"])
            late = int(np.count_nonzero(ends < first_open_bin(stored.state)))
        new = [name for name in settings if name not in known.settings]
        async with service.quota.creating([x for x in new if x not in known.pending]) as refused:
            if refused:
                raise InputError(next(iter(refused.values())))
            for name in known.pending.keys() & new:
                await service.catalog.replace(name, known.pending[name], settings[name])
            content = list(flows.hosts), flows.records.tobytes(), options.now, options.history
            [(number, edition)] = known.editions.items()
            part = Part(FlowRows(list(settings), *content), stop, settings, new, edition)
            return stop, late, problems, await service.log.append_rows({number: part}, options.key)
