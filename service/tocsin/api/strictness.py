"""Refuses a query parameter that its route does not have, as a misspelt one changes the meaning."""

from fastapi import Request

from tocsin.domain.errors import InputError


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
