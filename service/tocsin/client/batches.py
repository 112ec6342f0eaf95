"""Observations that wait to be sent, in order and once each."""

import atexit
import json
import logging
import secrets
import threading
from collections import deque
from dataclasses import dataclass, field

from tocsin.client.remote import RefusedError, Remote
from tocsin.domain.errors import TocsinError

logger = logging.getLogger("tocsin")

_MOST_WAITING_ROWS = 100_000
_BATCH_BYTES = 1 << 20
_ROWS_NAMED = 100


@dataclass(frozen=True)
class _Batch:
    """It keeps its key, so it may be tried again after any outage."""

    rows: list[bytes]
    key: str = field(default_factory=lambda: secrets.token_hex(16))


class Batches:
    def __init__(self, remote: Remote, size: int, seconds: float) -> None:
        self._remote, self._size, self._seconds = remote, size, seconds
        self._open: list[bytes] = []
        self._sealed: deque[_Batch] = deque()
        self._open_bytes = self._waiting = 0
        self._refused: RefusedError | None = None
        self._adding, self._sending = threading.RLock(), threading.Lock()
        self._due, self.is_closed = threading.Event(), False
        self._thread: threading.Thread | None = None

    def add(self, row: bytes) -> None:
        if self.is_closed:
            raise TocsinError("the client is closed")
        if self._waiting >= _MOST_WAITING_ROWS:
            self.send()
        with self._adding:
            self._open.append(row)
            self._waiting, self._open_bytes = self._waiting + 1, self._open_bytes + len(row)
            if len(self._open) >= self._size or self._open_bytes >= _BATCH_BYTES:
                self._seal()
                self._due.set()
            if not (self._thread and self._thread.is_alive()):
                self._thread = threading.Thread(target=self._keep_sending, daemon=True)
                self._thread.start()
                atexit.register(self.close)

    def send(self, patience: float | None = None) -> None:
        """Send all that waits. What the service could not take goes on waiting."""
        with self._sending:
            self._seal()
            due = sum(len(batch.rows) for batch in list(self._sealed))
            while due:
                while not self._post(batch := self._sealed[0], patience):
                    # It was too large, and none of it is stored.
                    half = len(batch.rows) // 2
                    self._sealed[0] = _Batch(batch.rows[half:])
                    self._sealed.appendleft(_Batch(batch.rows[:half]))
                with self._adding:
                    self._sealed.popleft()
                    self._waiting, due = self._waiting - len(batch.rows), due - len(batch.rows)

    def flush(self) -> None:
        self.send()
        refused, self._refused = self._refused, None
        if refused:
            raise refused

    def close(self) -> None:
        atexit.unregister(self.close)
        self.send()
        self.is_closed = True
        self._due.set()
        self.flush()

    def _seal(self) -> None:
        with self._adding:
            if self._open:
                self._sealed.append(_Batch(self._open))
                self._open, self._open_bytes = [], 0

    def _keep_sending(self) -> None:
        reached = True
        while not self.is_closed:
            self._due.wait(self._seconds)
            self._due.clear()
            try:
                self.send(patience=0)
                reached = True
            except TocsinError as error:
                if reached:
                    logger.warning("observations are waiting: %s", error)
                reached = False

    def _post(self, batch: _Batch, patience: float | None) -> bool:
        """False if the batch has to be split."""
        body, query = b"[%b]" % b",".join(batch.rows), {"partial": "true"}
        try:
            reply = self._remote.request(
                "POST", "/v1/observations", body, query, key=batch.key, patience=patience
            )
            causes = [(each["row"], each["cause"]) for each in reply.get("errors", ())]
            if warning := reply.get("warning"):
                logger.warning("of the observations, %s", warning)
        except RefusedError as error:
            if error.status == 413 and len(batch.rows) > 1:
                return False
            if error.status not in (413, 422):
                raise  # The rows are not at fault, so they are kept.
            causes = [(row, str(error)) for row in range(1, len(batch.rows) + 1)]
        if causes:
            logger.warning("observations were refused: %s", causes[0][1])
            rows = [(json.loads(batch.rows[row - 1]), cause) for row, cause in causes[:_ROWS_NAMED]]
            first = self._refused or RefusedError(
                f"observations were refused: {rows[0][1]}", 422, []
            )
            first.rows, self._refused = [*first.rows, *rows][:_ROWS_NAMED], first
        return True
