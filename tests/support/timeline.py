"""One stream in the engine, fed by hand."""

import numpy as np

from tocsin.domain.input.ratios import paired
from tocsin.domain.log.entries import READING, Configure, Feedback, Rows, Tick
from tocsin.domain.settings.streams import SettingsChange, resolve_settings
from tocsin.domain.times import parse_time
from tocsin.engine.judging.forecast import forecast, summary_of
from tocsin.engine.offline.replay import Replay
from tocsin.engine.state.status import next_bin_of, status_of
from tocsin_detectors.durations import SECOND
from tocsin_detectors.network_contract import NetworkDetector
from tocsin_detectors.registry import DETECTORS, get_detector

MONDAY = parse_time("2026-01-05T00:00:00Z")
NAME = "stream"
NETWORK_DETECTORS = [name for name in DETECTORS if isinstance(get_detector(name), NetworkDetector)]
SERIES_DETECTORS = [name for name in DETECTORS if get_detector(name).takes in ("count", "value")]


def poisson(rate, size=None, seed=0):
    return np.random.default_rng(seed).poisson(rate, size).astype(float)


def readings_of(times, values):
    readings = np.empty(len(times), READING)
    readings["time"], readings["value"] = times, values
    return readings


def settings_of(**given):
    return resolve_settings(SettingsChange.parse({"detector": "mmpp", **given}))


class Timeline:
    """Times are seconds after `start`, and bins are numbered from there too."""

    def __init__(self, start=MONDAY, **given):
        self.replay, self.start, self.next_bin = Replay(), start, 0
        self.settings = settings_of(**given)
        self.replay.create(NAME, self.settings)

    def send(self, *rows, received=None, history=False):
        """One request of (second, value) pairs."""
        seconds, values = zip(*sorted(rows, key=lambda row: row[0]), strict=True)
        return self._apply(
            readings_of([self._time(each) for each in seconds], values), received, history
        )

    def play(self, values, *, at=None, history=False, live=False, of=None):
        """One reading for each of the next bins; none for a NaN."""
        values, grid = np.asarray(values, float), self.settings.grid
        first = self.next_bin if at is None else at
        times = grid.start(grid.bin_at(self.start) + first + np.arange(len(values)))
        self.next_bin = max(self.next_bin, first + len(values))
        received = (times[-1] - self.start) / SECOND + 1 if live else None
        seen = ~np.isnan(values)
        readings, links = readings_of(times, values)[seen], None
        if of is not None:
            readings, links, _ = paired(readings, None, np.broadcast_to(of, seen.shape)[seen] * 1.0)
        return self._apply(readings, received, history, links)

    def tick(self, second):
        self.replay.apply(Tick(self._time(second)))
        return self

    def flush(self):
        self.replay.flush(NAME)
        return self

    def remark(self, remark, alarm=-1):
        self.replay.apply(Feedback(NAME, self.alarms[alarm].model_dump_json(), remark, 0))
        return self

    def change(self, **given):
        self.settings = resolve_settings(SettingsChange.parse(given), self.settings)
        self.replay.apply(Configure(NAME, self.settings.text))
        return self

    @property
    def alarms(self):
        return self.replay.alarms

    @property
    def spans(self):
        """Each alarm's direction, first bin, and the bin after its last."""
        return [
            (each.direction, self.bin_of(each.start), self.bin_of(each.end)) for each in self.alarms
        ]

    @property
    def history(self):
        return self.replay.history(NAME)

    @property
    def observed(self):
        """The closed bins that have data, by number."""
        first = self.settings.grid.bin_at(self.start)
        pairs = self.history[["index", "observed"]].tolist()
        return {index - first: value for index, value in pairs if not np.isnan(value)}

    @property
    def status(self):
        return status_of(NAME, self.settings, self.replay.states[NAME])

    @property
    def models(self):
        return self.replay.models[NAME]

    @property
    def learned(self):
        model = self.models[-1]
        return summary_of(self.settings, model.arrays, model.schedule)

    def forecast(self, size):
        """Of the bins after the last that closed."""
        state = self.replay.states[NAME]
        first = next_bin_of(state)
        return forecast(self.settings, state, self.models[-1], range(first, first + size))

    def bin_of(self, text):
        grid = self.settings.grid
        return text and grid.bin_at(parse_time(text)) - grid.bin_at(self.start)

    def _time(self, second):
        return self.start + round(second * SECOND)

    def _apply(self, readings, received, history, links=None):
        clock = None if received is None else self._time(received)
        self.replay.apply(
            Rows.of([NAME], np.array([len(readings)]), readings, clock, history, links)
        )
        return self
