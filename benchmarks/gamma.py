"""Every benchmark of gamma: python -m benchmarks.gamma"""

from benchmarks import gamma_budget, gamma_paper, gamma_real


def report() -> str:
    return "\n".join(part.report() for part in (gamma_paper, gamma_real, gamma_budget))


def main() -> None:
    print(report())


if __name__ == "__main__":
    main()
