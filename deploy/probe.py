"""The image's health check, for the role in TOCSIN_ROLE. To be quick, it imports no Tocsin."""

import os
import sys
import time
from contextlib import closing
from http import HTTPStatus
from http.client import HTTPConnection
from pathlib import Path

# A worker touches its file every second.
STALE_SECONDS = 30


def problem() -> str | None:
    if os.environ.get("TOCSIN_ROLE", "all") in ("all", "api"):
        port = int(os.environ.get("TOCSIN_PORT", 8000))
        with closing(HTTPConnection("127.0.0.1", port, timeout=8)) as connection:
            connection.request("GET", "/readyz")
            reply = connection.getresponse()
            return None if reply.status == HTTPStatus.OK else reply.read().decode()
    age = time.time() - Path(os.environ["TOCSIN_HEARTBEAT_FILE"]).stat().st_mtime
    return None if age < STALE_SECONDS else f"the worker's last heartbeat was {age:.0f} s ago"


try:
    sys.exit(problem())
except OSError as error:
    sys.exit(f"no sign of life: {error}")
