"""The metrics of single streams, for as many as the config allows."""

import math
from functools import lru_cache

import numpy as np
from prometheus_client.core import GaugeMetricFamily, Metric

from tocsin.api.service import Service
from tocsin.domain.settings import load_settings
from tocsin.engine.records import CLOCK, EPISODE, PLAN
from tocsin.engine.status import status_of
from tocsin.store.selection import Selection
from tocsin_detectors.durations import SECOND

_STATUS_BYTES = PLAN.itemsize + CLOCK.itemsize + EPISODE.itemsize
_COLUMNS = {
    "observed": "The value of the stream's latest closed bin.",
    "expected": "What the model expected in that bin.",
    "lower": "The lower edge of that bin's band.",
    "upper": "The upper edge of that bin's band.",
    "score": "That bin's score, from 0 to 1.",
}


@lru_cache(maxsize=1)
def _selection_of(service: Service) -> Selection:
    config = service.config
    return Selection(service.connection, config.metric_streams, config.max_metric_streams)


def _by_stream(name: str, meaning: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"tocsin_stream_{name}", meaning, labels=["stream"])


async def stream_metrics(service: Service) -> list[Metric]:
    names, left_out = await _selection_of(service).read()
    streams = {
        name: (load_settings(each.settings), each.state[:_STATUS_BYTES])
        for name, each in zip(
            names, await service.streams.committed(names, whole=False), strict=True
        )
        if each.settings and each.state
    }
    plans = {name: np.frombuffer(state, PLAN, 1)[0] for name, (_, state) in streams.items()}
    stops = {name: int(plan["next_bin"]) for name, plan in plans.items() if plan["started"]}

    columns = {column: _by_stream(column, meaning) for column, meaning in _COLUMNS.items()}
    ends = _by_stream("bin_end_timestamp_seconds", "When that bin ended.")
    latest = await service.streams.latest(stops, 1)
    for name, record in ((name, records[0]) for name, records in latest.items() if len(records)):
        ends.add_metric([name], streams[name][0].grid.start_of(stops[name]) / SECOND)
        for column, family in columns.items():
            if not math.isnan(record[column]):
                family.add_metric([name], float(record[column]))

    firing = _by_stream("firing", "1 while the stream has an alarm that is firing, else 0.")
    for name, (settings, state) in streams.items():
        firing.add_metric([name], status_of(name, settings, state).alarm is not None)
    omitted = GaugeMetricFamily(
        "tocsin_streams_omitted",
        "Streams that match metric_streams, but are past max_metric_streams.",
        value=left_out,
    )
    return [omitted, *columns.values(), ends, firing]
