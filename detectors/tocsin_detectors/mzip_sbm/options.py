"""The detector's own settings."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from tocsin_detectors.contract import Options, Setup

# The chart's covariance grows with the fourth power of this.
MOST_COMMUNITIES = 12
Watched = Literal["all", "rates", "densities"]


class MzipSbmOptions(Options):
    communities: Annotated[int, Field(ge=1, le=MOST_COMMUNITIES)] | dict[str, str] | None = Field(
        default=None, description="How many communities, or each node's. By default ICL chooses."
    )
    watch: Watched = Field(default="all", description="Which parameters the charts test.")
    mewma: bool = Field(default=True, description="Also add up small changes over many bins.")

    @field_validator("communities")
    @classmethod
    def _are_few(cls, given: int | dict[str, str] | None) -> int | dict[str, str] | None:
        if isinstance(given, dict) and not 1 <= len(set(given.values())) <= MOST_COMMUNITIES:
            raise ValueError(f"name between 1 and {MOST_COMMUNITIES} communities")
        return given


def options_of(setup: Setup) -> MzipSbmOptions:
    return setup.options if isinstance(setup.options, MzipSbmOptions) else MzipSbmOptions()
