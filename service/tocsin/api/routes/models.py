"""What a stream has learned: its models."""

from typing import Any

from fastapi import APIRouter, HTTPException, Request
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from tocsin.api.http.problems import documented
from tocsin.api.http.stream_names import STREAM_PATH, Name
from tocsin.api.routes.streams import views_of
from tocsin.api.service import Existing, Served, Service
from tocsin.domain.errors import InputError
from tocsin.domain.log.entries import Refit, Rollback
from tocsin.domain.log.models import ModelVersion, RefitReason
from tocsin.domain.settings.streams import Settings
from tocsin.domain.times import format_time
from tocsin.domain.validation import describe_invalid
from tocsin.engine.judging.forecast import summary_of
from tocsin_detectors.pictures import Picture

router = APIRouter(tags=["streams"])


class ModelView(BaseModel):
    version: int
    active: bool
    reason: RefitReason
    trained_from: str
    trained_to: str
    bins: int = Field(description="How many of those bins had data.")
    effective: str = Field(description="When it first took over.")
    summary: str = Field(description="The patterns that it found, in words.")
    learned: dict[str, Any]
    pictures: list[Picture]


class ModelList(BaseModel):
    models: list[ModelView] = Field(description="Newest first.")


class RollbackTarget(BaseModel):
    model_config = ConfigDict(extra="forbid")

    version: int | None = Field(None, description="By default, the one before the active one.")


@router.get(f"{STREAM_PATH}/models", responses=documented(404, 422, 503))
async def get_models(name: Name, settings: Existing, service: Served) -> ModelList:
    """The versions that are kept, and what each learned."""
    (active, models), grid = await _kept_models(service, name, settings), settings.grid
    return ModelList(
        models=[
            ModelView(
                version=model.version,
                active=model.version == active,
                reason=model.reason,
                trained_from=format_time(grid.start_of(model.first)),
                trained_to=format_time(grid.start_of(model.cut)),
                bins=model.bins,
                effective=format_time(grid.start_of(model.effective)),
                summary=summary_of(settings, model.arrays_for(settings.method), model.schedule),
                learned=settings.method.describe(model.arrays_for(settings.method), settings.setup),
                pictures=settings.method.pictures(
                    model.arrays_for(settings.method), settings.setup
                ),
            )
            for model in models
        ]
    )


@router.post(f"{STREAM_PATH}/refit", responses=documented(404, 409, 422, 503))
async def refit(name: Name, settings: Existing, service: Served) -> ModelList:
    """Fit a model now, and answer once it has taken over."""
    await service.run_command(Refit(name, "request"))
    [view] = await views_of(service, {name: settings})
    if view.refit_error:
        raise HTTPException(409, f"the refit failed: {view.refit_error}")
    if view.error:
        raise HTTPException(409, f"the detector failed: {view.error}")
    if view.waiting_for:
        raise HTTPException(409, f"the stream is still waiting for {view.waiting_for}")
    return await get_models(name, settings, service)


@router.post(
    f"{STREAM_PATH}/rollback",
    responses=documented(404, 409, 413, 415, 422, 503),
    openapi_extra={
        "requestBody": {
            "content": {
                "application/json": {
                    "schema": RollbackTarget.model_json_schema(),
                    "example": {"version": 1},
                }
            }
        }
    },
)
async def rollback(name: Name, settings: Existing, service: Served, request: Request) -> ModelList:
    """Go back to an earlier model, until the next refit."""
    try:
        wanted = RollbackTarget.model_validate(await service.bodies.read_json(request)).version
    except ValidationError as error:
        raise InputError(describe_invalid(error, "field")) from None
    active, models = await _kept_models(service, name, settings)
    for model in models:
        if model.version == wanted or (
            wanted is None and model.version < (active or models[0].version)
        ):
            await service.run_command(Rollback(name, model))
            [view] = await views_of(service, {name: settings})
            if view.refit_error:
                raise HTTPException(
                    409, f"its refit under these settings failed: {view.refit_error}"
                )
            return await get_models(name, settings, service)
    missing = "no earlier model" if wanted is None else f"no model version {wanted}"
    raise HTTPException(409, f"there is {missing}; kept: {[each.version for each in models]}")


async def _kept_models(
    service: Service, name: str, settings: Settings
) -> tuple[int, list[ModelVersion]]:
    """The version in use, else 0, and all that are kept."""
    [view] = await views_of(service, {name: settings})
    models = await service.streams.models(name) if view.model or view.error else []
    return view.model or 0, models
