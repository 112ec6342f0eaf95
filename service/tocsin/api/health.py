"""Probes and Prometheus metrics."""

from collections import Counter
from collections.abc import Iterator

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tocsin.api.problems import documented
from tocsin.api.service import Served

router = APIRouter(tags=["operations"])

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
}


class _Snapshot(Collector):
    def __init__(self, totals: Counter[str]) -> None:
        self._totals = totals

    def collect(self) -> Iterator[Metric]:
        for family, metrics in ((CounterMetricFamily, _COUNTERS), (GaugeMetricFamily, _GAUGES)):
            for total, (name, meaning) in metrics.items():
                yield family(f"tocsin_{name}", meaning, value=self._totals[total])


@router.get("/metrics", response_class=PlainTextResponse, responses=documented(503))
async def metrics(service: Served) -> Response:
    """The whole service's numbers, whichever process answers."""
    totals = await service.totals.read()
    totals["unowned"] = await service.presence.unowned_partitions()
    return Response(generate_latest(_Snapshot(totals)), media_type=CONTENT_TYPE_PLAIN_0_0_4)


@router.get("/healthz")
async def healthz() -> dict[str, str]:
    """The process is up."""
    return {"status": "up"}


@router.get("/readyz", responses=documented(503))
async def readyz(service: Served) -> dict[str, str]:
    """The store answers and, with `--role all`, every partition has a worker."""
    unowned = await service.presence.unowned_partitions()
    if unowned and service.has_workers:
        raise HTTPException(503, f"{unowned} partitions have no detect worker")
    return {"status": "ready"}
