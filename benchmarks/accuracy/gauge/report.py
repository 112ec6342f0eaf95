"""Every table of `gauge`."""

from benchmarks.accuracy.gauge import budget, incidents, nab


def report() -> str:
    return "\n".join(part.report() for part in (incidents, nab, budget))
