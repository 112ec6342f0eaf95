"""mzip_sbm with its defaults on the Enron mail and on Bay Area bicycle trips."""

import csv
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.accuracy.mzip_sbm.networks import DETECTOR, frozen, raised, refitted
from benchmarks.running import data_folder, load, scan, table
from tocsin.domain.settings.streams import SettingsChange, resolve_settings
from tocsin_detectors.contract import QUIET, Setup
from tocsin_detectors.network_contract import Judged
from tocsin_detectors.traffic import Cells, Traffic

_SEEDS, _SHUFFLES = 5, 120
_SINCE, _JUDGED, _UNTIL = "2000-01-03", "2001-01-01", "2002-07-01"
_MONTHS = (("2001-05-01", "2001-05-31"), ("2001-10-01", "2001-10-31"))
_RUNS = {"frozen": frozen, "refitted": refitted}


def default_setup(interval: str, timezone: str = "UTC") -> Setup:
    chosen = {"detector": "mzip_sbm", "interval": interval, "timezone": timezone}
    return resolve_settings(SettingsChange.parse(chosen)).setup


def bin_of(text: str, setup: Setup) -> int:
    time = datetime.fromisoformat(text)
    return setup.grid.bin_at(int(time.replace(tzinfo=time.tzinfo or UTC).timestamp()) * 10**6)


def _traffic(rows: list[tuple[str, ...]], since: str, until: str, setup: Setup) -> Traffic:
    """From (time, source, target, layer)."""
    first, stop = bin_of(since, setup), bin_of(until, setup)
    hours = {row[0][:13]: row[0] for row in rows}
    bins = {hour: bin_of(time, setup) for hour, time in hours.items()}
    cells = Cells.of_rows(
        (bins[time[:13]], source, target, None, layer, 1)
        for time, source, target, layer in rows
        if source != target and first <= bins[time[:13]] < stop
    )
    return Traffic.of(first, stop - first, cells)


def _mail() -> list[tuple[str, ...]]:
    with (data_folder() / "enron" / "emails.csv").open() as file:
        rows = {(*row[:3], "to" if row[3] == "to" else "cc") for row in list(csv.reader(file))[1:]}
    return sorted(row for row in rows if _SINCE <= row[0] < _UNTIL)


def enron(setup: Setup) -> Traffic:
    return _traffic(_mail(), _SINCE, _UNTIL, setup)


def bicycles(setup: Setup) -> Traffic:
    with (data_folder() / "bikeshare" / "trips.csv").open() as file:
        rows = [tuple(row) for row in csv.reader(file)][1:]
    return _traffic(rows, "2014-01-01T00:00-08:00", "2015-01-01T00:00-08:00", setup)


def _episodes(judged: Judged, first: int, setup: Setup) -> str:
    quiet = np.append(np.flatnonzero(judged.verdicts["signal"] == QUIET), len(judged.verdicts))
    starts = raised(judged)
    bounds = np.column_stack([starts, quiet[quiet.searchsorted(starts)]]) + first
    days = setup.grid.start(bounds.ravel()).astype("datetime64[us]").astype("datetime64[D]")
    return "; ".join(f"{start} to {end - 1}" for start, end in days.reshape(-1, 2)) or "none"


def _enron_row(interval: str, run: str) -> list[object]:
    setup = default_setup(interval)
    traffic, first = enron(setup), bin_of(_JUDGED, setup)
    runs = [
        _RUNS[run](traffic, first - int(traffic.index[0]), setup, seed) for seed in range(_SEEDS)
    ]
    firing = np.array([judged.verdicts["signal"] != QUIET for judged in runs])
    may, october = (
        firing[:, bin_of(start, setup) - first : bin_of(end, setup) - first + 1].any(axis=1)
        for start, end in _MONTHS
    )
    share = firing.mean(axis=1)
    return [
        interval,
        run,
        may.sum(),
        october.sum(),
        f"{share.min():.0%} to {share.max():.0%}",
        (may & october & (share < 1 / 3)).sum(),
        _episodes(runs[0], first, setup),
    ]


def _scanned_row(interval: str) -> list[object]:
    with TemporaryDirectory() as folder:
        file = Path(folder) / "enron.csv"
        lines = [("time", "source", "target", "layer"), *_mail()]
        file.write_text("".join(f"{','.join(line)}\n" for line in lines))
        alarms = scan(load(file, f"interval={interval}")[0])
    spans = [(alarm.start[:10], (alarm.end or _UNTIL)[:10]) for alarm in alarms]
    covered = (
        any(start <= last and first < end for start, end in spans) for first, last in _MONTHS
    )
    days = np.arange(_JUDGED, _UNTIL, dtype="datetime64[D]").astype(str)
    share = np.mean([any(start <= day < end for start, end in spans) for day in days])
    listed = "; ".join(f"{start} to {end}" for start, end in spans)
    return [interval, *("yes" if each else "no" for each in covered), f"{share:.0%}", listed]


def _shuffled_row(run: str, shuffles: int) -> list[object]:
    setup, rng = default_setup("1w"), np.random.default_rng(0)
    traffic, alarms, bins = enron(setup), 0, 0
    first = int(traffic.index[0])
    for _ in range(shuffles):
        records = traffic.cells.records.copy()
        records["index"] = rng.permutation(traffic.index)[records["index"] - first]
        shuffled = Traffic(traffic.index, traffic.seen, Cells.of(traffic.cells.names, records))
        judged = _RUNS[run](shuffled, bin_of(_JUDGED, setup) - first, setup)
        alarms, bins = alarms + len(raised(judged)), bins + len(judged.verdicts)
    return [run, shuffles, alarms, f"{bins * setup.false_alarms:.1f}"]


def _bicycle_row(interval: str) -> list[object]:
    setup = default_setup(interval, "America/Los_Angeles")
    judged = refitted(bicycles(setup), DETECTOR.warm_up(setup.grid), setup)
    firing, allowed = judged.verdicts["signal"] != QUIET, len(judged.verdicts) * setup.false_alarms
    return [interval, len(raised(judged)), f"{allowed:.1f}", f"{firing.mean():.1%}"]


def report() -> str:
    return "\n".join(
        [
            "Enron, trained on 2000 and judged to June 2002. A frozen model is fitted once, though "
            "its level goes on learning; a refitted one follows the engine's schedule. An alarm "
            "counts from the bin that raised it to the last bin in which it was firing. "
            f"Counts are out of {_SEEDS} seeds. "
            "This data was in view during development, so it is no independent test.\n",
            table(
                [
                    "Bins",
                    "Model",
                    "May 2001",
                    "October 2001",
                    "Bins in alarm",
                    "Both, and under a third",
                    "Alarms with the first seed",
                ],
                [_enron_row(interval, run) for interval in ("1w", "1mo") for run in _RUNS],
            ),
            "The same mail through `tocsin scan`, which judges from the 13th bin. An alarm "
            "runs from its `start` to its `end`.\n",
            table(
                ["Bins", "May 2001", "October 2001", "Time in alarm from 2001", "Alarms"],
                [_scanned_row("1w"), _scanned_row("1mo")],
            ),
            "The same weeks in random order, the first 52 for training.\n",
            table(
                ["Model", "Shuffles", "Alarms", "Budget"],
                [_shuffled_row("frozen", _SHUFFLES), _shuffled_row("refitted", _SHUFFLES // 12)],
            ),
            "Bicycle trips in 2014, by rider type, refitted. There are no labels, and holidays and "
            "storms are among the alarms.\n",
            table(
                ["Bins", "Alarms", "Budget", "Bins in alarm"],
                [_bicycle_row("1d"), _bicycle_row("1h")],
            ),
        ]
    )
