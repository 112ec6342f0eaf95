"""The routes for probes and for Prometheus."""

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from tocsin.api.http.problems import documented
from tocsin.api.routes.metrics import exposition
from tocsin.api.service import Served

router = APIRouter(tags=["operations"])


@router.get("/metrics", response_class=PlainTextResponse, responses=documented(503))
async def metrics(service: Served) -> Response:
    """The whole service's numbers, whichever process answers."""
    return Response(await exposition(service), media_type=CONTENT_TYPE_PLAIN_0_0_4)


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
