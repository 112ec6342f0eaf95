"""Every table of `network_rate`."""

from benchmarks.accuracy.network_rate import budget, paper, scale
from benchmarks.accuracy.network_rate.real import abilene, bike_share
from benchmarks.running import data_folder


def report() -> str:
    data = data_folder()
    sections = {
        "The paper's simulation": paper.report(),
        "Learning from 100 bins": budget.report(),
        "Bay Area bike share": bike_share(data),
        "Abilene": abilene(data),
        "Large networks": scale.report(),
    }
    return "\n".join(f"### {title}\n\n{text}" for title, text in sections.items())
