"""Pieces of the input, made safe and short for messages."""

import json
import reprlib
from collections.abc import Sequence

_LONGEST = 60
_MOST_LISTED = 8


def quote(value: object) -> str:
    """A cell or a JSON value on one line, with anything unprintable escaped.

    >>> print(quote("café"), quote(None), quote(float("inf")), quote(-3.0))
    "café" null Infinity -3
    """
    if isinstance(value, list | dict):
        return _shorten(reprlib.repr(value))
    if isinstance(value, str):
        short = _shorten(value)
        return json.dumps(short, ensure_ascii=not short.isprintable())
    return _shorten(json.dumps(value).removesuffix(".0"))


def list_briefly(items: Sequence[str]) -> str:
    others = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + (f" and {others} more" if others > 0 else "")


def aside(text: str) -> str:
    return f" ({text})" if text else ""


def _shorten(text: str) -> str:
    return text if len(text) <= _LONGEST else text[:_LONGEST] + "..."
