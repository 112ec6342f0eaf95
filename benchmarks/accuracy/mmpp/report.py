"""Every table of `mmpp`."""

from benchmarks.accuracy.mmpp import budget, real


def report() -> str:
    return "\n".join(part.report() for part in (real, budget))
