"""POST /v1/series/match."""

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from tocsin.api.http.access import permits
from tocsin.api.http.problems import documented
from tocsin.api.ingest.samples import Ruled
from tocsin.api.service import Served
from tocsin.domain.errors import InputError
from tocsin.domain.input.series import METRIC_LABEL, Series, kind_by_name
from tocsin.domain.settings.rules import decided
from tocsin.domain.settings.streams import Settings
from tocsin.domain.validation import describe_invalid

router = APIRouter(tags=["monitoring"])

_MOST_SERIES = 1000
_LABEL_SETS = TypeAdapter(list[dict[str, str]])
_BODY = {
    "required": True,
    "content": {
        "application/json": {
            "schema": _LABEL_SETS.json_schema() | {"maxItems": _MOST_SERIES},
            "example": [{METRIC_LABEL: "http_requests_total", "job": "shop", "code": "200"}],
        }
    },
}


class MatchedStream(BaseModel):
    stream: str
    settings: Settings


class Match(MatchedStream):
    others: list[MatchedStream] = Field(
        [],
        description="More streams, as rules for ratios and edges share series.",
        exclude_if=lambda x: not x,
    )


@router.post(
    "/v1/series/match",
    responses=documented(408, 413, 415, 422, 503),
    openapi_extra={"requestBody": _BODY},
)
async def match_series(request: Request, service: Served, rules: Ruled) -> list[Match | None]:
    """Where remote write would put each of these series; null if nowhere. Nothing is stored."""
    found = [rules.destinations[x] for x in _series_in(await service.bodies.read_json(request))]
    streams = {each.stream: each for own in reversed(found) for each in own}
    visible = list(streams) if permits(request, "read") else []
    known = await service.catalog.get_many(service.connection.by_partition(visible))
    matches = {}
    for name, destination in streams.items():
        settings = known.settings.get(name) or rules.settings_for(destination)
        if name in known.pending:
            settings = decided(known.pending[name], settings)
        matches[name] = MatchedStream(stream=name, settings=settings)
    distinct = [[matches[name] for name in dict.fromkeys(x.stream for x in own)] for own in found]
    return [Match(**dict(own[0]), others=own[1:]) if own else None for own in distinct]


def _series_in(body: object) -> list[Series]:
    if not isinstance(body, list) or len(body) > _MOST_SERIES:
        raise InputError(f"send an array of up to {_MOST_SERIES:,} sets of labels")
    try:
        label_sets = _LABEL_SETS.validate_python(body)
    except ValidationError as error:
        raise InputError(describe_invalid(error, "label")) from None
    series = []
    for number, labels in enumerate(label_sets, 1):
        if not (metric := labels.pop(METRIC_LABEL, "")):
            raise InputError(f"series {number} has no {METRIC_LABEL} label")
        series.append(Series.of(metric, labels.items(), kind_by_name(metric)))
    return series
