"""Every benchmark of mzip_sbm: python -m benchmarks.mzip"""

from benchmarks import mzip_budget, mzip_paper, mzip_real, mzip_scale


def report() -> str:
    return "\n".join(part.report() for part in (mzip_paper, mzip_budget, mzip_real, mzip_scale))


if __name__ == "__main__":
    print(report())
