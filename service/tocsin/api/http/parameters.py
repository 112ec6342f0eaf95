"""Query parameters: times, and the refusal of a name that the route does not have."""

from typing import Annotated

from fastapi import Query, Request

from tocsin.domain.errors import InputError
from tocsin.domain.times import parse_time


async def refuse_unknown_parameters(request: Request) -> None:
    if not request.query_params:
        return
    operation = request.app.openapi()["paths"][request.scope["route"].path_format][
        request.method.lower()
    ]
    known = [each["name"] for each in operation.get("parameters", ()) if each["in"] == "query"]
    for name in request.query_params:
        if name not in known:
            raise InputError(
                f"unknown parameter {name!r}: this route takes {', '.join(known) or 'none'}"
            )


Time = Annotated[str | None, Query(description="RFC 3339 or Unix seconds.")]


def time_of(parameter: str, text: str | None, default: int) -> int:
    if not text:
        return default
    try:
        # An offset's plus sign arrives as a space unless it was escaped.
        return parse_time(text[:11] + text[11:].replace(" ", "+"))
    except ValueError as error:
        raise InputError(f"{parameter}: {error}") from None


Labels = Annotated[list[str] | None, Query(description="NAME=PATTERN. Each must match.")]


def labels_in(given: list[str] | None) -> dict[str, str]:
    if bad := [each for each in given or () if "=" not in each]:
        raise InputError(f"label: write NAME=PATTERN, not {bad[0]!r}")
    return {name: pattern for name, _, pattern in (each.partition("=") for each in given or ())}
