"""The detector, as the service sees it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tocsin_detectors.arrays import Records
from tocsin_detectors.baseline.wording import say_week
from tocsin_detectors.contract import Likeness, Model, Setup
from tocsin_detectors.durations import DAY
from tocsin_detectors.grid import Grid
from tocsin_detectors.network_contract import Capacity, Judged, NetworkDetector, State
from tocsin_detectors.pictures import Picture
from tocsin_detectors.scann import fit, upgrade
from tocsin_detectors.scann.options import ScannOptions
from tocsin_detectors.scann.pictures import alarm_pictures, likeness_of, model_pictures
from tocsin_detectors.scann.profile import DAILY, EACH_WEEKDAY
from tocsin_detectors.scann.rhythm import rhythm_at
from tocsin_detectors.scann.scoring import annotations
from tocsin_detectors.scann.state import adopt, opening_state
from tocsin_detectors.scann.watch import VERDICT, Watch
from tocsin_detectors.traffic import Traffic
from tocsin_detectors.vectors import Vectors

_LONGEST_WINDOW = 2**15  # bins: three weeks of minutes. Every one is scored in a fit.
_BLUR = 0.3  # the part of a simulated residual that is fresh noise


class Scann(NetworkDetector):
    """Bins whose features, taken together, fall where the stream's density is low."""

    format = 2
    options = ScannOptions
    verdict = VERDICT
    format_1_verdict = upgrade.VERDICT
    takes = "vector"
    row_kinds = frozenset({"feature"})
    keeps_self_loops = True
    capacity = Capacity(nodes=0, edges=0, layers=128)

    def window(self, grid: Grid) -> int:
        return min(super().window(grid), _LONGEST_WINDOW)

    def fit(self, history: Traffic, setup: Setup, seed: int) -> Model:
        return fit.fit(history, setup, seed)

    def adopt(self, model: Model, state: State, setup: Setup) -> State:
        return adopt(model, state, setup)

    def step(self, model: Model, state: State, traffic: Traffic, setup: Setup) -> Judged:
        return Watch(model, state or adopt(model, state, setup), traffic, setup).run()

    def hindsight(self, traffic: Traffic, setup: Setup, seed: int) -> Judged:
        model = self.fit(traffic, setup, seed)
        return self.step(model, opening_state(model, setup), traffic, setup)

    def simulate(self, model: Model, first: int, length: int, setup: Setup, seed: int) -> Traffic:
        """Independent bins around the last levels and their shapes."""
        random, donors = np.random.default_rng(seed), model["donors"]
        shape = np.linalg.cholesky(np.linalg.inv(model["precision"]))
        noise = random.standard_normal((length, len(shape))) @ shape.T
        points = np.sqrt(1 - _BLUR**2) * random.choice(donors, length) + _BLUR * noise
        index = np.arange(first, first + length)
        offsets, scales = rhythm_at(model, index, setup.grid)
        residuals = scales * (model["middle"] + points * model["spread"])
        values = model["closing"]["level"] + offsets + residuals
        return Vectors(index, tuple(model["features"].tolist()), values).traffic

    def upgrade_model(self, model: Model) -> Model:
        return upgrade.upgrade_model(model)

    def upgrade_state(self, state: State, episode: Records) -> State:
        return upgrade.upgrade_state(state, episode)

    def describe(self, model: Model, setup: Setup) -> dict[str, Any]:
        features, (ranks, levels, gamma) = model["features"].tolist(), model["curve"]
        closing = np.clip(model["closing"]["level"], *model["bounds"])
        usual = zip(features, closing, model["spread"], strict=True)
        x, y, statistics = model["scatter"][:, ~np.isnan(model["scatter"]).any(axis=0)]
        return {
            "bins": int(model["bins"]),
            "features": [
                {"feature": name, "level": float(level), "spread": float(spread)}
                for name, level, spread in usual
            ],
            "level_memory_bins": int(model["memory"][0]),
            "bandwidth": _plain(model["bandwidth"][None])[0],
            "share": _plain(model["share"][None])[0],
            "p_value_at_limit": _plain(annotations(model, model["limit"][None])[0])[0],
            "curve": {
                "rank": ranks.astype(int).tolist(),
                "p_value": _plain(annotations(model, levels)[0]),
                "gamma": _plain(gamma),
            },
            "scatter": {
                "features": [features[at] for at in model["pair"]],
                "x": _plain(x, 7),
                "y": _plain(y, 7),
                "p_value": _plain(annotations(model, statistics)[0]),
            },
        }

    def summarise(self, model: Model, setup: Setup) -> list[str]:
        finest = int(model["structure"].max())
        daily = finest > 0 and setup.grid.width < DAY
        return say_week(daily=daily, weekends=finest > DAILY, each_day=finest == EACH_WEEKDAY)

    def pictures(self, model: Model, setup: Setup) -> list[Picture]:
        return model_pictures(self.describe(model, setup))

    def evidence(self, details: Mapping[str, Any]) -> list[Picture]:
        return alarm_pictures(details)

    def likeness(self, details: Mapping[str, Any]) -> Likeness:
        return likeness_of(details)


def _plain(numbers: np.ndarray, digits: int = 3) -> list[float]:
    return [float(f"{number:.{digits}g}") for number in numbers]
