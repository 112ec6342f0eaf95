"""Every benchmark of mzip_sbm: python -m benchmarks.mzip"""

from benchmarks import mzip_budget, mzip_mail, mzip_paper, mzip_real, mzip_scale


def report() -> str:
    parts = mzip_paper, mzip_budget, mzip_mail, mzip_real, mzip_scale
    return "\n".join(part.report() for part in parts)


if __name__ == "__main__":
    print(report())
