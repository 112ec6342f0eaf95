"""One process of the service.

Its assignment comes on standard input, which keeps passwords out of the process list. The end of
that input means that the supervisor is gone.
"""

import asyncio
import gc
import logging
import os
import signal
import socket
import sys
import threading
from pathlib import Path
from typing import Any

import uvloop

from tocsin.domain.errors import TocsinError
from tocsin.runtime.assignment import Assignment
from tocsin.store.redis.connection import connect

# Refits yield the processor to ingest and detection.
_REFIT_NICENESS = 10
_HEARTBEAT_SECONDS = 1
# A full collection pauses for as long as it takes to visit every stream, so it should be rare.
_OBJECTS_PER_COLLECTION = 20_000


def main() -> None:
    # Under `stty tostop`, a terminal would stop this process for logging from the background.
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    line = sys.stdin.buffer.readline()
    threading.Thread(target=_exit_with_supervisor, daemon=True).start()
    assignment = Assignment.model_validate_json(line)
    logging.basicConfig(format=f"%(asctime)s {assignment.role} %(levelname)s: %(message)s")
    if assignment.role == "api":
        from tocsin.store.history.packing import compile_packing

        compile_packing()
    elif assignment.role in ("detect", "refit"):
        from tocsin.workers.compiling import compile_kernels

        compile_kernels(backwards=assignment.role == "refit")
    gc.freeze()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        uvloop.run(_work(assignment))
    except TocsinError as error:
        sys.exit(f"tocsin: {error}")


def _exit_with_supervisor() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(1)  # Nothing is lost: what was acknowledged is in the store.


def _beat(file: Path) -> None:
    """Show a probe that the event loop runs."""
    try:
        file.touch()
    except OSError as error:
        logging.error("cannot write TOCSIN_HEARTBEAT_FILE: %s", error)
    asyncio.get_running_loop().call_later(_HEARTBEAT_SECONDS, _beat, file)


def report_loop_error(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A TLS peer that dies can make uvloop write to its closed socket, which is no fault of ours.

    Whoever was using the connection gets its own error, and reports that.
    """
    if "the handler is closed" not in str(context.get("exception")):
        loop.default_exception_handler(context)


async def _work(assignment: Assignment) -> None:
    stop = asyncio.Event()
    asyncio.get_running_loop().set_exception_handler(report_loop_error)
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    config = assignment.config
    async with connect(assignment.redis_url, config.partitions, config.min_replicas) as connection:
        if assignment.role != "api" and (file := os.environ.get("TOCSIN_HEARTBEAT_FILE")):
            _beat(Path(file))
        if assignment.role == "api":
            from tocsin.api.app import run_api

            listener = socket.socket(fileno=assignment.listener)
            await run_api(
                connection, config, listener, assignment.has_workers, stop, assignment.data_folder
            )
        elif assignment.role == "detect":
            from tocsin.workers.detect.worker import run_detect

            await run_detect(connection, config, stop)
        elif assignment.role == "notify":
            from tocsin.workers.notify.worker import run_notify

            await run_notify(connection, config, stop)
        else:
            from tocsin.workers.refit.worker import run_refit_worker

            os.nice(_REFIT_NICENESS)
            await run_refit_worker(connection, stop)


if __name__ == "__main__":
    main()
