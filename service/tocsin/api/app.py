"""Assembles the routes into an application, and serves it."""

import asyncio
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

import uvicorn
from fastapi import Depends, FastAPI
from fastapi_offline import FastAPIOffline

from tocsin.api.http.access import Guard, describe_access
from tocsin.api.http.parameters import refuse_unknown_parameters
from tocsin.api.http.problems import Problem, explain_errors
from tocsin.api.http.protocol_errors import ProtocolErrors, describe_protocol_errors
from tocsin.api.http.stream_names import KeepEscapedSlashes
from tocsin.api.ingest.batching import RowBatcher
from tocsin.api.protocols import influx, matching, otlp, remote_write
from tocsin.api.routes import (
    alarms,
    annotations,
    events,
    feedback,
    flows,
    health,
    incidents,
    observations,
    page,
    series,
    silences,
    streams,
)
from tocsin.api.routes import models as learning
from tocsin.api.service import Service
from tocsin.domain.config.service import Config
from tocsin.domain.settings.series_rules import SeriesRules
from tocsin.store.redis.connection import Connection
from tocsin.store.redis.servers import STORE_ERRORS
from tocsin.store.status.presence import API_HEARTBEAT_SECONDS

_SHUTDOWN_SECONDS = 5
# Longer than clients keep idle connections, so that none is closed just as it is reused.
_KEEP_ALIVE_SECONDS = 120


def create_app(service: Service) -> FastAPI:
    app = FastAPIOffline(
        title="Tocsin",
        version=version("tocsin"),
        summary="Streaming anomaly detection with few, explained alarms.",
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.service = service
    app.state.batcher = RowBatcher(service)
    app.state.keyed_batcher = RowBatcher(service)
    app.state.series_rules = SeriesRules(service.config.rules)
    # A name may hold slashes, so the routes under a stream come before the stream's own.
    # Likewise the events come before an alarm by its id.
    of_streams = series, learning, streams
    of_alarms = alarms, events, feedback, silences, incidents, annotations
    for module in (observations, flows, remote_write, matching, *of_streams, *of_alarms):
        app.include_router(module.router, dependencies=[Depends(refuse_unknown_parameters)])
    # The senders of these protocols add parameters of their own.
    app.include_router(influx.router)
    app.include_router(otlp.router)
    app.include_router(health.router)
    app.include_router(page.router)
    app.add_middleware(Guard, config=service.config)
    app.add_middleware(ProtocolErrors)
    app.add_middleware(KeepEscapedSlashes)
    explain_errors(app)
    problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
    app.openapi()["components"]["schemas"] |= {**problem.pop("$defs"), "Problem": problem}
    describe_access(app.openapi())
    describe_protocol_errors(app.openapi())
    return app


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The process handles signals itself."""
        yield


async def run_api(
    connection: Connection,
    config: Config,
    listener: socket.socket,
    has_workers: bool,
    stop: asyncio.Event,
    data_folder: Path | None,
) -> None:
    """Serve until told to stop, and then finish the requests that are under way."""
    service = Service(connection, config, has_workers, data_folder)
    server = _Server(
        uvicorn.Config(
            create_app(service),
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        )
    )
    background = [
        asyncio.create_task(each)
        for each in (service.feed.watch(), service.incident_feed.watch(), _heartbeat(service))
    ]
    serving = asyncio.create_task(server.serve([listener]))
    serving.add_done_callback(lambda _: stop.set())
    await stop.wait()
    service.feed.close()
    service.incident_feed.close()
    server.should_exit = True
    for task in background:
        task.cancel()
    await asyncio.wait(background)
    await serving


async def _heartbeat(service: Service) -> None:
    while not service.feed.closed:
        with suppress(*STORE_ERRORS):
            await service.presence.api_is_up(service.turned_senders_away)
            service.turned_senders_away = False
        await asyncio.sleep(API_HEARTBEAT_SECONDS)
