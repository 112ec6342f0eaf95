"""Checks for pydantic's models, and its findings in plain words."""

from collections.abc import Mapping
from typing import Any

from pydantic import AfterValidator, ValidationError


def checked_by(check: Any) -> AfterValidator:
    def keep(text: str) -> str:
        check(text)
        return text

    return AfterValidator(keep)


def describe_invalid(error: ValidationError, noun: str) -> str:
    return "; ".join(describe_fault(fault, noun) for fault in error.errors()[:5])


def describe_fault(fault: Mapping[str, Any], noun: str) -> str:
    """One of pydantic's findings, as a phrase that names the field and the cause."""
    field = ".".join(str(part) for part in fault["loc"])
    if fault["type"] == "extra_forbidden":
        return f"unknown {noun} {field!r}"
    cause: str = fault["msg"].removeprefix("Value error, ")
    return f"{field}: {cause}" if field else cause
