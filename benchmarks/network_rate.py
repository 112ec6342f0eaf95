"""Measures `network_rate`: `python -m benchmarks.network_rate`."""

from benchmarks import network_rate_budget, network_rate_paper, network_rate_scale
from benchmarks.network_rate_real import abilene, bike_share
from benchmarks.running import data_folder


def report() -> str:
    data = data_folder()
    sections = {
        "The paper's simulation": network_rate_paper.report(),
        "Learning from 100 bins": network_rate_budget.report(),
        "Bay Area bike share": bike_share(data),
        "Abilene": abilene(data),
        "Large networks": network_rate_scale.report(),
    }
    return "\n".join(f"### {title}\n\n{text}" for title, text in sections.items())


if __name__ == "__main__":
    print(report())
