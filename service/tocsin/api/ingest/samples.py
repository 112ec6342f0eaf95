"""Takes a monitoring system's samples to their streams."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from tocsin.api.ingest.storing import IngestOptions, ingest
from tocsin.api.service import Service
from tocsin.domain.errors import RowProblem
from tocsin.domain.input.series import as_stream_name
from tocsin.domain.settings.series_rules import SeriesRules
from tocsin.domain.settings.streams import Settings
from tocsin.formats.metrics.samples import Chosen, Samples, choose
from tocsin.store.partition.log import Receipt

_PROBLEMS_IN_MESSAGE = 3


async def _series_rules(request: Request) -> SeriesRules:
    rules: SeriesRules = request.app.state.series_rules
    return rules


Ruled = Annotated[SeriesRules, Depends(_series_rules)]


@dataclass(frozen=True)
class Outcome:
    receipts: list[Receipt]
    refused: int
    complaint: str  # empty if none was refused


async def take_samples(
    service: Service,
    rules: SeriesRules,
    body: bytes,
    reader: Callable[[bytes], Samples],
    now: int,
    history: bool = False,
) -> Outcome:
    """Store the good samples that the rules choose."""

    def read(body: bytes) -> tuple[Samples, Chosen]:
        return (samples := reader(body)), choose(samples, rules.destinations)

    def settings_of_new(name: str) -> Settings:
        return rules.settings_for(chosen.destinations[name])

    samples, chosen = await service.bodies.parse(read, body)
    options = IngestOptions(
        now, history, partial=True, samples=True, settings_of_new=settings_of_new
    )
    admitted, receipts = await ingest(service, chosen.observations, options)
    if chosen.ignored:
        await service.totals.add("ignored", chosen.ignored)
    return Outcome(receipts, len(admitted.problems), _complaint(samples, admitted.problems))


def _complaint(samples: Samples, problems: list[RowProblem]) -> str:
    if not problems:
        return ""
    causes = []
    for problem in problems[:_PROBLEMS_IN_MESSAGE]:
        owners = samples.owner[samples.row == problem.row]
        where = f"{as_stream_name(str(samples.series[owners[0]]))}: " if len(owners) else ""
        causes.append(where + problem.cause)
    return f"refused {len(problems):,} and kept the rest: " + "; ".join(dict.fromkeys(causes))
