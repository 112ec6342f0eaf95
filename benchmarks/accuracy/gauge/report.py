"""Every table of `gauge`."""

from benchmarks.accuracy.gauge import budget, nab


def report() -> str:
    return "\n".join(part.report() for part in (nab, budget))
