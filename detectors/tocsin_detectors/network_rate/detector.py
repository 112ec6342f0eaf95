"""The detector, as the service sees it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tocsin_detectors.arrays import Records
from tocsin_detectors.contract import Likeness, Model, Setup
from tocsin_detectors.durations import WEEK
from tocsin_detectors.grid import Grid
from tocsin_detectors.network_contract import Capacity, Judged, NetworkDetector, State
from tocsin_detectors.network_rate import adoption, fit, simulation, upgrade, watch
from tocsin_detectors.network_rate.evidence import TESTS
from tocsin_detectors.network_rate.options import NetworkRateOptions, options_of
from tocsin_detectors.network_rate.pictures import alarm_pictures, likeness_of, model_pictures
from tocsin_detectors.network_rate.totals import Totals
from tocsin_detectors.pictures import Picture
from tocsin_detectors.traffic import Traffic

_WARM_UP = 12  # bins: the totals pool their noise, so a few bins give a first estimate
_SHORTEST_WINDOW, _LONGEST_WINDOW = 400, 20_160  # bins; the longest is two weeks of minutes
_BUSIEST = 10  # edges in a description


class NetworkRate(NetworkDetector):
    """Changes in the rates of a network's edges, seen through the totals at its nodes."""

    format = 2
    options = NetworkRateOptions
    takes = "total"
    row_kinds = frozenset({"edge", "source total", "target total", "via total"})
    keeps_self_loops = True
    capacity = Capacity(nodes=4_000, edges=15_000, layers=0)

    def warm_up(self, grid: Grid) -> int:
        return _WARM_UP

    def window(self, grid: Grid) -> int:
        return min(max(grid.bins_in(8 * WEEK), _SHORTEST_WINDOW), _LONGEST_WINDOW)

    def fit(self, history: Traffic, setup: Setup, seed: int) -> Model:
        return fit.fit(history, setup)

    def adopt(self, model: Model, state: State, setup: Setup) -> State:
        return adoption.adopt(model, state, setup)

    def step(self, model: Model, state: State, traffic: Traffic, setup: Setup) -> Judged:
        return watch.Watch(model, state or self.adopt(model, state, setup), setup).run(traffic)

    def upgrade_model(self, model: Model) -> Model:
        return upgrade.upgrade_model(model)

    def upgrade_state(self, state: State, episode: Records) -> State:
        return upgrade.upgrade_state(state, episode)

    def simulate(self, model: Model, first: int, length: int, setup: Setup, seed: int) -> Traffic:
        return simulation.simulate(model, first, length, setup, seed)

    def describe(self, model: Model, setup: Setup) -> dict[str, Any]:
        totals, noise, drift = Totals.of(model), model["noise"][:-1], float(model["drift"])
        busiest = np.argsort(-model["rates"], kind="stable")[:_BUSIEST]
        shared, own = (bool(np.ptp(model[name]) > 0) for name in ("shared_shape", "own_shape"))
        limits = (model["usual"] + model["limits"]).round(2).tolist()
        return {
            "nodes": len(totals.names),
            "totals": len(totals),
            "bins": int(model["bins"]),
            "baseline": "given" if options_of(setup).baseline else "learned",
            "rhythm": "each total" if own else "shared" if shared else "none",
            "level_memory_bins": round(drift**-0.5) if drift else None,
            "noise": {name: float(np.median(noise[name])) for name in ("unit", "white")},
            "checks_balance": bool(model["balances"]),
            "limits": {
                speed: dict(zip(TESTS, row, strict=True))
                for speed, row in zip(("one bin", "ewma"), limits, strict=True)
            },
            "busiest_edges": [
                totals.label(model["edges"][at]) | {"rate": float(model["rates"][at])}
                for at in busiest
            ],
        }

    def pictures(self, model: Model, setup: Setup) -> list[Picture]:
        return model_pictures(self.describe(model, setup))

    def evidence(self, details: Mapping[str, Any]) -> list[Picture]:
        return alarm_pictures(details)

    def likeness(self, details: Mapping[str, Any]) -> Likeness:
        return likeness_of(details)
