"""What /metrics holds: the service as a whole, and as many single streams as the config allows."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tocsin.api.service import Service
from tocsin.domain.settings.streams import load_settings
from tocsin.engine.state.status import is_firing
from tocsin.engine.state.upgrade import head_of
from tocsin.store.alarms.deliveries import Deliveries
from tocsin.store.status.selection import Selection
from tocsin.store.status.totals import lag_seconds
from tocsin_detectors.durations import SECOND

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
        name: (load_settings(each.settings), head_of(each.state))
        for name, each in zip(
            names, await service.streams.committed(names, whole=False), strict=True
        )
        if each.settings and each.state
    }
    plans = {name: head["plan"] for name, (_, head) in streams.items()}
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
    for name, (_, head) in streams.items():
        firing.add_metric([name], is_firing(head))
    omitted = GaugeMetricFamily(
        "tocsin_streams_omitted",
        "Streams that match metric_streams, but are past max_metric_streams.",
        value=left_out,
    )
    return [omitted, *columns.values(), ends, firing]


# The name of a total in the store: its metric's name and meaning.
_COUNTERS = {
    "accepted": ("observations_accepted", "Observations stored."),
    "refused": ("rows_refused", "Bad rows."),
    "late": ("observations_late", "Observations that came too late to be used."),
    "repeated": ("samples_repeated", "Samples that were no newer than their series."),
    "ignored": ("samples_ignored", "Samples that no rule chose."),
    "bins": ("bins_closed", "Bins closed and committed."),
    "alarms": ("alarms_raised", "Alarms raised."),
    "withheld": ("alarms_withheld", "Alarms raised by old data, of which nobody was told then."),
    "incidents": ("incidents_raised", "Incidents raised."),
    "refits": ("refits", "Models fitted."),
    "failed_refits": ("refits_failed", "Refits that kept the old model."),
}
_GAUGES = {
    "streams": ("streams", "Streams."),
    "waiting": ("streams_waiting", "Streams that wait for a refit."),
    "faults": ("streams_failed", "Streams whose detector raised an error."),
    "firing": ("alarms_firing", "Alarms that are firing."),
    "firing_incidents": ("incidents_firing", "Incidents that are firing."),
    "backlog": ("backlog_entries", "Log entries that no worker has committed yet."),
    "backlog_bytes": ("backlog_bytes", "The size of the readings that are not scored yet."),
    "queued_refits": ("refits_queued", "Refits that are queued or running."),
    "unowned": ("partitions_unowned", "Partitions with no detect worker."),
    "unowned_receivers": ("receivers_unowned", "Receivers with no notify worker."),
}
_DELIVERIES = {
    "delivered": (CounterMetricFamily, "deliveries", "Notifications that the receiver took."),
    "failed": (CounterMetricFamily, "delivery_failures", "Attempts to notify that failed."),
    "dropped": (CounterMetricFamily, "deliveries_dropped", "Notifications that were given up."),
    "queued": (GaugeMetricFamily, "deliveries_queued", "Notifications that wait."),
    "held": (GaugeMetricFamily, "deliveries_silenced", "Those that wait for a silence to end."),
}


@dataclass(frozen=True)
class _Snapshot(Collector):
    metrics: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.metrics


async def exposition(service: Service) -> bytes:
    metrics = [*await _totals(service), *await _deliveries(service), *await stream_metrics(service)]
    return generate_latest(_Snapshot(metrics))


async def _totals(service: Service) -> list[Metric]:
    totals = await service.totals.read()
    totals["unowned"] = await service.presence.unowned_partitions()
    receivers = [receiver.queue for receiver in service.config.receivers]
    totals["unowned_receivers"] = await service.totals.unowned_receivers(receivers)
    lag = await lag_seconds(service.connection, time.time_ns() // 1000, totals["waiting"] > 0)
    return [
        *(
            family(f"tocsin_{name}", meaning, value=totals[total])
            for family, table in ((CounterMetricFamily, _COUNTERS), (GaugeMetricFamily, _GAUGES))
            for total, (name, meaning) in table.items()
        ),
        GaugeMetricFamily("tocsin_lag_seconds", "The age of the oldest unscored work.", value=lag),
    ]


async def _deliveries(service: Service) -> list[Metric]:
    receivers, metrics = await Deliveries(service.connection).totals(), list[Metric]()
    for total, (family, name, meaning) in _DELIVERIES.items():
        metric = family(f"tocsin_{name}", meaning, labels=["receiver"])
        for receiver, counts in receivers.items():
            metric.add_metric([receiver], counts[total])
        metrics.append(metric)
    return metrics
