"""The Prometheus metrics of the service as a whole."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tocsin.api.service import Service
from tocsin.api.stream_metrics import stream_metrics
from tocsin.store.deliveries import Deliveries
from tocsin.store.lag import lag_seconds

# The name of a total in the store: its metric's name and meaning.
_COUNTERS = {
    "accepted": ("observations_accepted", "Observations stored."),
    "refused": ("rows_refused", "Bad rows."),
    "late": ("observations_late", "Observations that came after their bin had closed."),
    "repeated": ("samples_repeated", "Samples that were no newer than their series."),
    "ignored": ("samples_ignored", "Samples that no rule chose."),
    "bins": ("bins_closed", "Bins closed and committed."),
    "alarms": ("alarms_raised", "Alarms raised."),
    "refits": ("refits", "Models fitted."),
    "failed_refits": ("refits_failed", "Refits that kept the old model."),
}
_GAUGES = {
    "streams": ("streams", "Streams."),
    "waiting": ("streams_waiting", "Streams that wait for a refit."),
    "faults": ("streams_failed", "Streams whose detector raised an error."),
    "firing": ("alarms_firing", "Alarms that are firing."),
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
    receivers = [receiver.name for receiver in service.config.receivers]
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
