"""What a user may say about a stream of vectors."""

from pydantic import Field

from tocsin_detectors.contract import Options, Setup
from tocsin_detectors.scann.laws import Lean


class ScannOptions(Options):
    contamination: Lean | dict[str, Lean] = Field(
        default="uniform",
        description="Where anomalies are expected, for all features or as {feature: law}.",
    )
    level_memory: int | None = Field(
        default=None,
        ge=2,
        le=10**9,
        description="How many bins a feature's usual level remembers. Without it that is learned.",
    )


def options_of(setup: Setup) -> ScannOptions:
    given = setup.options
    return given if isinstance(given, ScannOptions) else ScannOptions()
