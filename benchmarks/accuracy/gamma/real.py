"""`gamma` on the Bellcore Ethernet trace, as it is and with planted bursts."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.accuracy.gamma.traffic import WINDOW, with_bursts
from benchmarks.running import data_folder, load, scan, table
from tocsin.cli.files.sources import Source
from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.log.entries import READING
from tocsin.domain.times import parse_time
from tocsin_detectors.arrays import Bools, Floats
from tocsin_detectors.durations import MILLISECOND

_BIN, _WARM_UP = 10 * MILLISECOND, 32
# The share of packets that is moved into bursts, and the bins from one burst to the next.
_BURSTS = [(0.1, 10), (0.2, 10), (0.3, 10), (0.05, 50), (0.1, 50), (0.2, 50), (0.3, 50)]
_EVERY, _FIRSTS = 16, (40, 44, 48, 52)  # the windows that have single attacks
_LASTING, _STARTS = 15, (50, 70, 90, 110, 130)  # and those of a lasting one


def bellcore(data: Path) -> Source:
    file = data / "bellcore_aug89" / "timestamps.csv"
    return load(file, "detector=gamma", "interval=10ms")[0]


def in_alarm(alarms: list[Alarm], windows: int, length: int) -> Bools:
    """For each window of `length` microseconds from time 0, whether any of it is in an alarm."""
    marked = np.zeros(windows, bool)
    for alarm in alarms:
        stop = -(-parse_time(alarm.end) // length) if alarm.end else windows
        marked[parse_time(alarm.start) // length : stop] = True
    return marked


def one_percent(length: int) -> str:
    return f"1/{100 * length // MILLISECOND}ms"


def _as_it_is(source: Source, width: int, window: int, hindsight: bool) -> list[object]:
    length, first = width * MILLISECOND * window, 0 if hindsight else _WARM_UP
    windows = int(source.readings["time"][-1]) // length
    given = {"interval": f"{width}ms", "options": {"window": window}, "hindsight": hindsight}
    alarms = scan(source, false_alarms=one_percent(length), **given)
    marked = in_alarm(alarms, windows, length)[first:]
    return [
        f"{width} ms" + ", hindsight" * hindsight,
        window,
        f"{marked.sum()} of {len(marked)} ({marked.mean():.1%})",
        len(scan(source, **given)),
    ]


def _found(
    source: Source, counts: Floats, attacked: range, bursts: tuple[float, int], budget: str
) -> Bools:
    random, planted = np.random.default_rng(attacked.start), counts.copy()
    for at in attacked:
        planted[at] = with_bursts(random, counts[at], *bursts)
    readings = np.empty(planted.size, READING)
    readings["time"], readings["value"] = np.arange(planted.size) * _BIN, planted.ravel()
    alarms = scan(replace(source, readings=readings), false_alarms=budget)
    return in_alarm(alarms, len(counts), WINDOW * _BIN)[attacked]


def _planted(source: Source, bursts: tuple[float, int]) -> list[object]:
    counts = np.bincount(source.readings["time"] // _BIN).astype(float)
    counts = counts[: len(counts) // WINDOW * WINDOW].reshape(-1, WINDOW)
    single = np.concatenate(
        [
            _found(
                source, counts, range(at, len(counts), _EVERY), bursts, one_percent(WINDOW * _BIN)
            )
            for at in _FIRSTS
        ]
    )
    lasting = [
        sum(
            _found(source, counts, range(at, at + _LASTING), bursts, budget).any() for at in _STARTS
        )
        for budget in ("1/1d", "1/30d")
    ]
    return [
        f"{bursts[0]:.0%}",
        f"{bursts[1] * 10} ms",
        f"{single.sum()} of {len(single)}",
        *(f"{each} of {len(_STARTS)}" for each in lasting),
    ]


def report() -> str:
    source = bellcore(data_folder())
    runs = [(10, WINDOW, False), (10, WINDOW, True), (10, 512, False), (5, WINDOW, False)]
    runs += [(2, WINDOW, False)]
    untouched = table(
        ["Bins", "`window`", "Windows in alarm at 1%", "Alarms at 1/30d"],
        [_as_it_is(source, *run) for run in runs],
    )
    planted = table(
        ["Packets moved", "Period", "One window, at 1%", "5 min, at 1/1d", "5 min, at 1/30d"],
        [_planted(source, bursts) for bursts in _BURSTS],
    )
    return f"Bellcore as it is.\n\n{untouched}\nPlanted bursts that are found.\n\n{planted}"
