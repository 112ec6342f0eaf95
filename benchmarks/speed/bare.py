"""The ceiling: a FastAPI route that only decodes the JSON and appends it to a durable store."""

import json
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import uvicorn
from fastapi import FastAPI, Request
from redis.asyncio import Redis

from tocsin.store.redis.embedded import embedded_server

DECODERS = {"json": json.loads, "msgspec": msgspec.json.decode}


@contextmanager
def running_bare(decoder: str) -> Iterator[str]:
    with (
        TemporaryDirectory() as folder,
        embedded_server(Path(folder)) as store,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        command = [sys.executable, "-m", __spec__.name, store.url, str(listener.fileno()), decoder]
        with subprocess.Popen(command, pass_fds=[listener.fileno()]) as process:
            try:
                yield f"http://127.0.0.1:{listener.getsockname()[1]}"
            finally:
                process.terminate()


def _serve(url: str, listener: str, decoder: str) -> None:
    app, redis, decode = FastAPI(), Redis.from_url(url), DECODERS[decoder]

    @app.post("/v1/observations", status_code=202)
    async def observe(request: Request):
        rows = decode(body := await request.body())
        await redis.xadd("log", {"entry": body}, maxlen=1000)
        return {"accepted": len(rows) if isinstance(rows, list) else 1}

    config = uvicorn.Config(app, log_level="warning", access_log=False)
    uvicorn.Server(config).run([socket.socket(fileno=int(listener))])


if __name__ == "__main__":
    _serve(*sys.argv[1:])
