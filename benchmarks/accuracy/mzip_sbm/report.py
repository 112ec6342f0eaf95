"""Every table of `mzip_sbm`."""

from benchmarks.accuracy.mzip_sbm import budget, mail, paper, real, scale


def report() -> str:
    return "\n".join(part.report() for part in (paper, budget, mail, real, scale))
