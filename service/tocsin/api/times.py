"""Times in query strings."""

from typing import Annotated

from fastapi import Query

from tocsin.domain.errors import InputError
from tocsin.domain.times import parse_time

Time = Annotated[str | None, Query(description="RFC 3339 or Unix seconds.")]


def time_of(parameter: str, text: str | None, default: int) -> int:
    if not text:
        return default
    try:
        # An offset's plus sign arrives as a space unless it was escaped.
        return parse_time(text[:11] + text[11:].replace(" ", "+"))
    except ValueError as error:
        raise InputError(f"{parameter}: {error}") from None
