"""`gamma` on simulated, event-free streams: its false alarms against the budget, and its cost."""

import time

import numpy as np

from benchmarks.accuracy.gamma.traffic import FAMILIES, WINDOW, Family
from benchmarks.running import table
from tocsin.domain.log.entries import READING
from tocsin.domain.settings.streams import Settings, SettingsChange, resolve_settings
from tocsin.engine.offline.replay import Replay
from tocsin_detectors.arrays import Floats
from tocsin_detectors.contract import Series
from tocsin_detectors.gamma import Gamma

_WARM_UP, _LEARNED = 32, 128
_STREAMS, _WINDOWS = 2, 282  # through the engine: 500 decisions
# Through the library, which is quick enough for a finer budget: one fit for each stream.
_FROZEN_STREAMS, _FROZEN_WINDOWS, _FROZEN_ODDS = 10, 500, 10_000


def _settings(one_in: int | None) -> Settings:
    budget = one_in and f"1/{one_in * WINDOW * 10}ms"
    given = {"detector": "gamma", "interval": "10ms", "false_alarms": budget}
    return resolve_settings(SettingsChange.parse(given))


def _live(counts: Floats, settings: Settings) -> int:
    readings = np.empty(len(counts), READING)
    readings["time"], readings["value"] = np.arange(len(counts)) * settings.grid.width, counts
    replay = Replay()
    replay.create("stream", settings)
    replay.feed("stream", readings)
    replay.flush("stream")
    return len(replay.alarms)


def _frozen(counts: Floats, settings: Settings) -> int:
    detector, cut = Gamma(), _LEARNED * WINDOW
    model = detector.fit(Series(0, counts[:cut]), settings.setup, seed=0)
    verdicts = detector.judge(model, Series(cut, counts[cut:]), settings.setup)
    return int(np.sum(np.diff(verdicts["signal"][WINDOW - 1 :: WINDOW], prepend=0) > 0))


def _false_alarms(family: Family, seed: int) -> list[int]:
    random = np.random.default_rng(seed)
    streams = [family(random, _WINDOWS * WINDOW) for _ in range(_STREAMS)]
    live = [sum(_live(each, _settings(odds)) for each in streams) for odds in (100, 1000, None)]
    length, settings = (_LEARNED + _FROZEN_WINDOWS) * WINDOW, _settings(_FROZEN_ODDS)
    return [*live, sum(_frozen(family(random, length), settings) for _ in range(_FROZEN_STREAMS))]


def _cost() -> str:
    detector, setup = Gamma(), _settings(None).setup
    history = Series(0, np.random.default_rng(0).poisson(6, _LEARNED * WINDOW) * 1.0)
    began = time.process_time()
    model = detector.fit(history, setup, seed=0)
    fitted = time.process_time()
    detector.judge(model, history, setup)
    step = (time.process_time() - fitted) / _LEARNED
    return f"A fit takes {1000 * (fitted - began):.0f} ms, and a window {1000 * step:.2f} ms.\n"


def report() -> str:
    rows = [
        [name, *_false_alarms(each, seed)] for seed, (name, each) in enumerate(FAMILIES.items())
    ]
    live, frozen = _STREAMS * (_WINDOWS - _WARM_UP), _FROZEN_STREAMS * _FROZEN_WINDOWS
    allowed = [live / 100, live / 1000, live * WINDOW * _settings(None).setup.false_alarms]
    budget = ["The budget", *(f"{each:.2g}" for each in (*allowed, frozen / _FROZEN_ODDS))]
    heading = ["Traffic", "1 in 100", "1 in 1,000", "1/30d", "1 in 10,000, one fit"]
    return (
        f"Alarms in {live:,} windows through the engine, and in {frozen:,} with one fit a stream."
        f"\n\n{table(heading, [budget, *rows])}\n{_cost()}"
    )
