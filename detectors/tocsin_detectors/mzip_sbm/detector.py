"""The detector's side of the contract."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tocsin_detectors.arrays import Records
from tocsin_detectors.contract import Likeness, Model, Setup
from tocsin_detectors.durations import DAY, HOUR, WEEK
from tocsin_detectors.grid import Grid
from tocsin_detectors.mzip_sbm import upgrade
from tocsin_detectors.mzip_sbm.fit import fit_model, fit_whole
from tocsin_detectors.mzip_sbm.forward import judge_bins
from tocsin_detectors.mzip_sbm.law import Law
from tocsin_detectors.mzip_sbm.options import MzipSbmOptions
from tocsin_detectors.mzip_sbm.pictures import alarm_pictures, likeness_of, model_pictures
from tocsin_detectors.mzip_sbm.profile import seasons_of
from tocsin_detectors.mzip_sbm.simulation import draw_cells
from tocsin_detectors.mzip_sbm.state import adopt
from tocsin_detectors.mzip_sbm.turnover_charts import carried_turnover, no_turnover
from tocsin_detectors.network_contract import Capacity, Judged, NetworkDetector, State
from tocsin_detectors.pictures import Picture
from tocsin_detectors.traffic import Traffic

# A network's bins are large: two weeks of five minutes at most, and two years of weeks at least.
_SHORTEST_WINDOW, _LONGEST_WINDOW = 104, 4032
_MEMBERS_SHOWN = 20


class MzipSbm(NetworkDetector):
    """Nodes fall into communities, and charts watch the counts between each pair of those."""

    format = 2
    options = MzipSbmOptions
    takes = "edge"
    row_kinds = frozenset({"edge", "layered edge"})
    keeps_self_loops = False
    capacity = Capacity(nodes=20_000, edges=1_000_000, layers=16)

    def warm_up(self, grid: Grid) -> int:
        if grid.width < DAY:
            return 60 if grid.width < HOUR else 48
        return 21 if grid.width < WEEK else 12

    def window(self, grid: Grid) -> int:
        return min(max(grid.bins_in(4 * WEEK), _SHORTEST_WINDOW), _LONGEST_WINDOW)

    def fit(self, history: Traffic, setup: Setup, seed: int) -> Model:
        return fit_model(history, setup, seed)

    def adopt(self, model: Model, state: State, setup: Setup) -> State:
        turnover = carried_turnover(state, model, setup.settle) if state else no_turnover()
        return {**adopt(model, state, self.window(setup.grid)), **turnover}

    def step(self, model: Model, state: State, traffic: Traffic, setup: Setup) -> Judged:
        return judge_bins(model, state or self.adopt(model, state, setup), traffic, setup)

    def upgrade_model(self, model: Model) -> Model:
        return upgrade.upgrade_model(model)

    def upgrade_state(self, state: State, episode: Records) -> State:
        return upgrade.upgrade_state(state, episode)

    def hindsight(self, traffic: Traffic, setup: Setup, seed: int) -> Judged:
        """The level starts where the history began, not where it ended."""
        model = fit_whole(traffic, setup, seed)[0]
        return self.judge(
            {**model, "level": model["first_level"], "spread": np.ones_like(model["spread"])},
            traffic,
            setup,
        )

    def simulate(self, model: Model, first: int, length: int, setup: Setup, seed: int) -> Traffic:
        """From the block model alone, without the seasons or the edges' own levels."""
        cells = draw_cells(
            Law(model["rates"], model["weights"]),
            model["labels"],
            model["nodes"].tolist(),
            [names[0] for names in _layers(model)],
            range(first, first + length),
            np.random.default_rng(seed),
            float(model["unit"]),
        )
        return Traffic.of(first, length, cells)

    def describe(self, model: Model, setup: Setup) -> dict[str, Any]:
        names, seasons = model["communities"].tolist(), seasons_of(model)
        members = [model["nodes"][model["labels"] == each] for each in range(len(names))]
        return {
            "nodes": len(model["nodes"]),
            "edges": len(model["edge_keys"]),
            "layers": _layers(model),
            "unit": float(model["unit"]),
            "communities": [
                {"name": name, "size": len(nodes), "members": nodes[:_MEMBERS_SHOWN].tolist()}
                for name, nodes in zip(names, members, strict=True)
            ],
            "community_pairs": [
                {
                    "source": names[block // len(names)],
                    "target": names[block % len(names)],
                    "rates": model["rates"][block, :-1].tolist(),
                    "shared_rate": float(model["rates"][block, -1]),
                    "weights": weights.tolist(),
                }
                for block, weights in enumerate(model["weights"])
            ],
            "seasons": {"days": seasons.days, "parts_of_day": seasons.parts},
            "steady_edges": len(model["steady"]),
            "new_edges_alarm": bool(np.isfinite(model["arrival_bins"])),
            "drift": float(model["drift"]),
            "limits": dict(
                zip(("overall", "pair", "totals", "mewma"), model["limits"].tolist(), strict=False)
            ),
        }

    def pictures(self, model: Model, setup: Setup) -> list[Picture]:
        return model_pictures(model)

    def evidence(self, details: Mapping[str, Any]) -> list[Picture]:
        return alarm_pictures(details)

    def likeness(self, details: Mapping[str, Any]) -> Likeness:
        return likeness_of(details)


def _layers(model: Model) -> list[list[str]]:
    """The names that count towards each of the law's layers."""
    places = model["layer_places"]
    return [model["layers"][places == place].tolist() for place in np.unique(places)]
