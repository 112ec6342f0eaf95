"""Replays Prometheus's raw samples as remote write, so that they make the same bins as live."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from tocsin.cli.backfill.expression import Period
from tocsin.cli.backfill.prometheus import Prometheus, TooMuchError
from tocsin.cli.terminal import counted, note, progress_bar
from tocsin.client.remote import RefusedError, Remote
from tocsin.domain.errors import InputError
from tocsin.domain.input.series import METRIC_LABEL, Series
from tocsin.domain.settings.streams import Settings
from tocsin.engine.state.features import HELD, NEW_FOR, memory_of
from tocsin.formats.metrics import snappy
from tocsin.formats.metrics.remote_write import Run, write_request
from tocsin.formats.metrics.samples import Samples
from tocsin.formats.metrics.selectors import parse_selector
from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.durations import HOUR, MILLISECOND, MINUTE, SECOND

_SHORTEST_READ, _LONGEST_READ = 10 * MINUTE, 6 * HOUR
_SERIES_IN_A_MATCH = 1000
_HEADERS = {"Content-Type": "application/x-protobuf", "Content-Encoding": "snappy"}


@dataclass
class _Stream:
    """A bin keeps the first value that history gives it, so samples wait here for whole bins."""

    settings: Settings
    sent_until: int
    sent: int = 0
    held: dict[Series, tuple[Ints, Floats]] = field(default_factory=dict)

    def add(self, series: Series, times: Ints, values: Floats) -> None:
        wanted = times >= self.sent_until
        earlier = self.held.get(series, (times[:0], values[:0]))
        self.held[series] = (
            np.append(earlier[0], times[wanted]),
            np.append(earlier[1], values[wanted]),
        )

    def take_before(self, stop: int, whole_bins: bool) -> list[Run]:
        """The new samples, led by those already sent on which their first bins depend."""
        if whole_bins:
            stop = self.settings.grid.start_of(self.settings.grid.bin_at(stop))
        if stop <= self.sent_until:
            return []
        width, runs, new = self.settings.grid.width, [], 0
        held_for = (NEW_FOR + 2) * max(HELD, width) if self.settings.is_sum else 0
        remembered_for = held_for + memory_of(self.settings)
        for series, (times, values) in list(self.held.items()):
            sent, lead, end = times.searchsorted([self.sent_until, stop - held_for, stop]).tolist()
            runs.append((series, times[:end], values[:end]))
            new += end - sent
            # A counter's increment needs the reading before it.
            lead -= lead > 0 and times[lead - 1] >= stop - remembered_for
            self.held[series] = times[lead:], values[lead:]
            if lead == len(times):
                del self.held[series]
        self.sent, self.sent_until = self.sent + new, stop
        return runs if new else []


class _Replay:
    def __init__(self, remote: Remote, start: int, batch_size: int) -> None:
        self._remote, self._start, self._batch_size = remote, start, batch_size
        self._read = 0
        self.streams: dict[str, _Stream] = {}
        self.chosen: dict[Series, list[_Stream]] = {}
        self.complaints: list[str] = []

    def add(self, samples: Samples) -> None:
        self._match([each for each in dict.fromkeys(samples.series) if each not in self.chosen])
        bounds = samples.owner.searchsorted(np.arange(len(samples.series) + 1))
        for series, start, stop in zip(samples.series, bounds, bounds[1:], strict=False):
            for stream in self.chosen[series]:
                stream.add(series, samples.time[start:stop], samples.value[start:stop])

    def _match(self, unknown: list[Series]) -> None:
        for at in range(0, len(unknown), _SERIES_IN_A_MATCH):
            asked = unknown[at : at + _SERIES_IN_A_MATCH]
            labels = [{METRIC_LABEL: each.metric, **dict(each.labels)} for each in asked]
            matches = self._remote.call("POST", "/v1/series/match", labels)
            for series, match in zip(asked, matches, strict=True):
                found = [match, *match.get("others", ())] if match else []
                for each in found:
                    if each["stream"] not in self.streams:
                        settings = Settings.model_validate(each["settings"])
                        first = settings.grid.start_of(settings.grid.bin_at(self._start - 1) + 1)
                        self.streams[each["stream"]] = _Stream(settings, first)
                self.chosen[series] = [self.streams[each["stream"]] for each in found]

    def due(self, times: Ints) -> list[int]:
        """The times among these at which a batch fills. Each request makes its streams refit."""
        first = -(self._read + 1) % self._batch_size
        self._read += len(times)
        return [int(each) for each in np.sort(times)[first :: self._batch_size]]

    def send_before(self, stop: int, *, whole_bins: bool = True, wait: bool = False) -> None:
        due = (each.take_before(stop, whole_bins) for each in self.streams.values())
        query = {"history": "true", "wait": str(wait).lower()}
        # A series that two streams share reaches both, so each needs its other series with it.
        is_shared = any(each[1:] for each in self.chosen.values())
        for runs in _batches([list(chain(*due))] if is_shared else due, self._batch_size):
            body = snappy.pack(write_request(runs))
            try:
                self._remote.request("POST", "/api/v1/write", body, query, headers=_HEADERS)
            except RefusedError as error:
                if error.status != 400:  # With 400 the good samples are kept.
                    raise
                self.complaints.append(str(error))


def _batches(streams: Iterable[list[Run]], size: int) -> Iterator[list[Run]]:
    """The series of one stream stay together."""
    batch: list[Run] = []
    count = 0
    for runs in streams:
        batch += runs
        if (count := count + sum(len(times) for _, times, _ in runs)) >= size:
            yield batch
            batch, count = [], 0
    if batch:
        yield batch


def fill_from_selector(
    source: Prometheus, remote: Remote, selector: str, period: Period, batch_size: int
) -> dict[str, int]:
    """Returns how many samples each stream was sent."""
    matchers, replay = parse_selector(selector), _Replay(remote, period.start, batch_size)
    start, length, longest = period.start, _SHORTEST_READ, _LONGEST_READ
    with progress_bar("Backfilling", period.stop - period.start) as advance:
        while start < period.stop:
            stop = min(start + length, period.stop)
            try:
                replay.add(samples := source.samples(matchers, start, stop))
            except TooMuchError:
                if stop - start <= SECOND:
                    raise
                length = longest = (stop - start) // 2 // MILLISECOND * MILLISECOND
                continue
            for time in replay.due(samples.time):
                replay.send_before(time)
            advance(stop - start)
            full = len(samples.time) > batch_size
            length = min(max(length // 2, _SHORTEST_READ) if full else length * 2, longest)
            start = stop
    # Live samples complete the present bin.
    replay.send_before(period.stop, whole_bins=not period.reaches_present, wait=True)
    if not replay.chosen:
        raise period.lacks(f"samples of {selector!r}")
    if not replay.streams:
        raise InputError(f"no rule of the service chooses {next(iter(replay.chosen))} or its like")
    if skipped := [each for each, stream in replay.chosen.items() if not stream]:
        note(f"No rule chooses {len(skipped):,} of the series, such as {skipped[0]}")
    if replay.complaints:
        requests = counted(len(replay.complaints), "request")
        raise InputError(
            f"{requests} had bad samples, and the rest are stored. {replay.complaints[0]}"
        )
    return {name: stream.sent for name, stream in replay.streams.items()}
