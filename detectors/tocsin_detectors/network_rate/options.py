"""What a user may say about the network."""

from typing import Annotated

from pydantic import Field

from tocsin_detectors.contract import Options, Setup

# Far above any count of bytes, and its square still fits in a float.
LARGEST_RATE = 1e100

Name = Annotated[str, Field(min_length=1)]
Rate = Annotated[float, Field(ge=0, le=LARGEST_RATE)]
Edge = tuple[str, str]


class NetworkRateOptions(Options):
    baseline: dict[Name, dict[Name, Rate]] = Field(
        default={},
        description="Each edge's mean traffic per bin, as {source: {target: rate}}. "
        "Without it the rates are learned.",
    )
    routes: dict[Name, list[tuple[Name, Name]]] = Field(
        default={},
        description="The edges that cross each interior node, as {via: [[source, target], ...]}.",
    )


def options_of(setup: Setup) -> NetworkRateOptions:
    given = setup.options
    return given if isinstance(given, NetworkRateOptions) else NetworkRateOptions()
