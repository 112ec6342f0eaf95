"""Every table of `gamma`."""

from benchmarks.accuracy.gamma import budget, paper, real


def report() -> str:
    return "\n".join(part.report() for part in (paper, real, budget))
