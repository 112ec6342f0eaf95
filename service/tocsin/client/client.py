"""The Python client."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from time import time as unix_now
from typing import Any, Self, TypeVar

from tocsin.client.batches import Batches
from tocsin.client.remote import PATIENCE_SECONDS, RefusedError, Remote, stream_path, to_json
from tocsin.domain.alerting.alarms import Alarm, AlarmState
from tocsin.domain.alerting.incidents import Incident

_DEFAULT_URL = "http://127.0.0.1:8000"
_POLL_SECONDS = 30


_Item = TypeVar("_Item", Alarm, Incident)


def _text_of(time: datetime | float | str | None) -> float | str | None:
    return time.isoformat() if isinstance(time, datetime) else time


class Client:
    """Sends observations to a Tocsin service and reads its alarms. Threads may share one.

    `url` and `token` default to `TOCSIN_URL` and `TOCSIN_TOKEN`. An outage is waited out for
    `retry_seconds`, and no retry counts an observation twice.
    """

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        batch_size: int = 1000,
        batch_seconds: float = 1.0,
        retry_seconds: float = PATIENCE_SECONDS,
    ) -> None:
        if not (batch_size >= 1 and batch_seconds > 0 and retry_seconds >= 0):
            raise ValueError(
                "batch_size and batch_seconds are above 0, and retry_seconds not below"
            )
        self._remote = Remote(
            url or os.environ.get("TOCSIN_URL") or _DEFAULT_URL,
            token or os.environ.get("TOCSIN_TOKEN"),
            patience=retry_seconds,
            trust_url=True,
        )
        self._batches = Batches(self._remote, batch_size, batch_seconds)

    def observe(
        self,
        stream: str,
        *,
        time: datetime | float | str | None = None,
        count: float | None = None,
        value: float | None = None,
        of: float | None = None,
        values: Mapping[str, float | None] | None = None,
        series: Sequence[float | None] | None = None,
        source: str | None = None,
        target: str | None = None,
        via: str | None = None,
        layer: str | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        """Queue one observation, by default of this moment. A thread sends it soon."""
        given = {name: x for name, x in locals().items() if x is not None and name != "self"}
        self._batches.add(to_json({"time": unix_now()} | given))

    def flush(self) -> None:
        """Send what is queued. Raises RefusedError for rows refused since the last flush."""
        self._batches.flush()

    def send(
        self,
        observations: Iterable[Mapping[str, Any]],
        *,
        history: bool = False,
        wait: bool = False,
    ) -> int:
        """Store these now in one request, all or none. Returns how many numbers that was."""
        rows = list(observations)
        self._batches.send()
        if not rows:
            return 0
        query = {"history": str(history).lower(), "wait": str(wait).lower()}
        try:
            return int(self._remote.call("POST", "/v1/observations", rows, **query)["accepted"])
        except RefusedError as error:
            error.rows = [(rows[number - 1], cause) for number, cause in error.rows]
            raise

    def configure(
        self, stream: str, /, *, reset: bool = False, **settings: object
    ) -> dict[str, Any]:
        """Create a stream or change its settings. Returns its status.

        A change that would discard its history raises RefusedError, unless `reset` is set.
        """
        self._batches.send()
        query = {"reset": "true"} if reset else {}
        return dict(self._remote.call("PUT", stream_path(stream), settings, **query))

    def status(self, stream: str) -> dict[str, Any] | None:
        """None if there is no such stream."""
        found: dict[str, Any] | None = self._remote.call("GET", stream_path(stream))
        return found

    def alarms(
        self,
        *,
        stream: str | None = None,
        state: AlarmState | None = None,
        since: datetime | float | str | None = None,
    ) -> Iterator[Alarm]:
        """Each alarm once, in its current state, in the order in which they were raised."""
        listed = self._remote.listed("alarms", stream=stream, state=state, since=_text_of(since))
        yield from map(Alarm.model_validate, listed)

    def incidents(
        self, *, state: AlarmState | None = None, since: datetime | float | str | None = None
    ) -> Iterator[Incident]:
        """Each incident once, in its current state, in the order in which they were raised."""
        listed = self._remote.listed("incidents", state=state, since=_text_of(since))
        yield from map(Incident.model_validate, listed)

    def annotate(
        self,
        text: str,
        *,
        time: datetime | float | str | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        """Record a deploy or another change, by default of this moment."""
        when = unix_now() if time is None else _text_of(time)
        change = {"text": text, "time": when, "labels": dict(labels or {})}
        self._remote.call("POST", "/v1/annotations", change)

    def follow(self, cursor: str = "now") -> Iterator[tuple[str, Alarm]]:
        """Every change to an alarm after `cursor`, with the cursor that resumes after it.

        "now" is the moment of this call, and "" the oldest change kept. It outlasts any outage.
        """
        path = "/v1/alarms/events"
        return self._changes_after(path, self._resolved(path, cursor), Alarm)

    def follow_incidents(self, cursor: str = "now") -> Iterator[tuple[str, Incident]]:
        """The same for incidents, which have cursors of their own."""
        path = "/v1/incidents/events"
        return self._changes_after(path, self._resolved(path, cursor), Incident)

    def _resolved(self, path: str, cursor: str) -> str:
        return self._remote.call("GET", path, cursor=cursor)["next"] if cursor == "now" else cursor

    def _changes_after(
        self, path: str, cursor: str, kind: type[_Item]
    ) -> Iterator[tuple[str, _Item]]:
        while True:
            query: dict[str, str | float] = {"cursor": cursor, "wait": _POLL_SECONDS}
            page = self._remote.request("GET", path, None, query, patience=math.inf)
            cursor = page["next"]
            for number, event in enumerate(page["events"], int(cursor) + 1 - len(page["events"])):
                yield str(number), kind.model_validate(event)

    def close(self) -> None:
        """Flush, and let go of the connections. If the service is unavailable, it stays open."""
        try:
            self._batches.close()
        finally:
            if self._batches.is_closed:
                self._remote.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
