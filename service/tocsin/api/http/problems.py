"""Errors as RFC 9457 problem documents."""

import json
import logging
from collections.abc import Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from tocsin.domain.errors import InputError, RowProblem, RowsError, TooLargeError
from tocsin.domain.validation import describe_fault
from tocsin.store.redis.room import ROOM_AGAIN, disk_shortage
from tocsin.store.redis.servers import STORE_ERRORS, is_full

logger = logging.getLogger(__name__)

MOST_ROWS_NAMED = 100
_MEDIA_TYPE = "application/problem+json"
_RETRY_SECONDS = 2


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[RowProblem] | None = Field(None, description="The first bad rows, from 1.")


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI entries for a route's errors."""
    content = {_MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {
        status: {"description": HTTPStatus(status).phrase, "content": content}
        for status in statuses
    }


def respond(status: int, detail: str, rows: Sequence[RowProblem] = ()) -> Response:
    problem = Problem.model_construct(
        title=HTTPStatus(status).phrase,
        status=status,
        detail=detail,
        errors=list(rows[:MOST_ROWS_NAMED]) or None,
    )
    headers = {"Retry-After": str(_RETRY_SECONDS)} if status == 503 else None
    # Escaped to ASCII, as the detail may quote text that is not valid Unicode.
    return Response(json.dumps(problem.model_dump(exclude_none=True)), status, headers, _MEDIA_TYPE)


def _describe_request_fault(fault: dict[str, Any]) -> str:
    place, *field = fault["loc"]
    if fault["type"] == "json_invalid":
        return f"the body is not valid JSON: {fault['ctx']['error']} at character {field[0]}"
    if fault["type"] == "string_pattern_mismatch":
        return f"{field[0]}: {fault['input']!r} is not a cursor that this route gave out"
    return describe_fault(
        fault | {"loc": field or [place]}, "field" if place == "body" else "parameter"
    )


async def _explain(request: Request, error: Exception) -> Response:
    match error:
        case RowsError():
            return respond(422, str(error), error.problems)
        case InputError():
            return respond(413 if isinstance(error, TooLargeError) else 422, str(error))
        case RequestValidationError():
            return respond(422, "; ".join(map(_describe_request_fault, error.errors()[:5])))
        case HTTPException():
            response = respond(error.status_code, error.detail)
            response.headers.update(error.headers or {})
            return response
        case ClientDisconnect():
            return respond(400, "the body was cut short")
        case _ if is_full(error):
            return respond(503, "the store is full (maxmemory, or max_store_bytes)")
        case _ if isinstance(error, STORE_ERRORS):
            folder = request.app.state.service.data_folder
            if folder and (shortage := disk_shortage(folder, ROOM_AGAIN)):
                return respond(503, shortage)
            logger.warning("the store is unavailable: %s", error)
            return respond(503, f"the store is unavailable: {error}")
    return respond(500, "an unexpected error, which is in the service's log")


def explain_errors(app: FastAPI) -> None:
    for kind in (
        InputError,
        RequestValidationError,
        HTTPException,
        ClientDisconnect,
        *STORE_ERRORS,
        Exception,
    ):
        app.add_exception_handler(kind, _explain)
