"""Takes flow records from a request to their source's partition."""

from dataclasses import dataclass

from tocsin.api.ingest.storing import KEY_IS_TAKEN, IngestOptions, look_up, noting_outages
from tocsin.api.service import Service
from tocsin.domain.errors import InputError, RowProblem, RowsError
from tocsin.domain.input.flows import MEASURES, SOURCE_LABEL, Flows, parts_of, stream_of
from tocsin.domain.log.entries import FlowRows
from tocsin.domain.settings.flow_settings import flow_settings, measures_for, owner_of
from tocsin.domain.settings.streams import Settings, SettingsChange, load_settings
from tocsin.domain.times import format_time
from tocsin.engine.binning.liveness import news_since
from tocsin.engine.flows.seen import Seen
from tocsin.engine.flows.timing import place
from tocsin.engine.state.upgrade import head_of, tail_of
from tocsin.formats.flows.reading import FlowReading
from tocsin.store.partition.log import Part, Receipt


@dataclass(frozen=True)
class Taken:
    count: int  # of the records that were stored
    unused: int
    withheld: int
    problems: list[RowProblem]
    receipts: list[Receipt]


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
) -> Taken:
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
            return Taken(0, 0, 0, problems, [])
        if options.key and not await service.log.claim(options.key, options.now):
            raise InputError(KEY_IS_TAKEN)
        unused, withheld = await _lateness(service, owner, settings[owner], flows, options)
        new = [name for name in settings if name not in known.settings]
        async with service.quota.creating([x for x in new if x not in known.pending]) as refused:
            if refused:
                raise InputError(next(iter(refused.values())))
            for name in known.pending.keys() & new:
                await service.catalog.replace(name, known.pending[name], settings[name])
            content = list(flows.hosts), flows.records.tobytes(), options.now, options.history
            [(number, edition)] = known.editions.items()
            part = Part(FlowRows(list(settings), *content), stop, settings, new, edition)
            receipts = await service.log.append_rows({number: part}, options.key)
            return Taken(stop, unused, withheld, problems, receipts)


async def _lateness(
    service: Service, owner: str, settings: Settings, flows: Flows, options: IngestOptions
) -> tuple[int, int]:
    """How many records are known to be of no use, and how many others to page nobody."""
    [stored] = await service.streams.committed([owner], whole=False)
    head, unused, records = head_of(stored.state), 0, flows.records
    clock = head["clock"]
    is_behind = settings.grid.bin_at(records["start"][0]) < clock["open_from"]
    if clock["started"] and (is_behind or options.history) and not options.is_retry:
        [stored] = await service.streams.committed([owner])
        recent = tail_of(load_settings(stored.settings or settings.text), stored.state).recent
        seen = recent.flows.seen if recent and recent.flows else Seen()
        placed = place(flows, settings, clock, seen, options.history)
        unused = placed.repeats + placed.too_old
    is_old = records["start"] + records["length"] < news_since(settings, head["pace"], options.now)
    return unused, max(int(is_old.sum()) - unused, 0) * (not options.history)
