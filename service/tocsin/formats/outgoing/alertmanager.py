"""Alarms as alerts of Alertmanager's API, version 2."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.alerting.deliveries import Delivery, kind_of, link_to, unused_name
from tocsin.domain.alerting.incidents import Incident
from tocsin.domain.times import format_time, parse_time
from tocsin_detectors.durations import SECOND

_PATH = "/api/v2/alerts"
# A firing alert outlives three resends that fail, as those of Prometheus do.
_INTERVALS_TO_LIVE = 4
_INVALID_IN_NAME = re.compile(r"[^A-Za-z0-9_]|^(?=[0-9]|\Z)")


def alerts_url(url: str) -> str:
    return url.rstrip("/").removesuffix(_PATH) + _PATH


def alerts_body(
    deliveries: Sequence[Delivery], external_url: str | None, now: float, resend_seconds: float
) -> bytes:
    expiry = int((now + _INTERVALS_TO_LIVE * resend_seconds) * SECOND)
    alerts = [x for each in deliveries for x in _alerts(each, external_url, int(now), expiry)]
    return json.dumps(alerts).encode()


def _alerts(
    delivery: Delivery, external_url: str | None, now: int, expiry: int
) -> Iterator[dict[str, Any]]:
    """Alertmanager pages only for new labels, so each worsening is an alert that ends the last."""
    alarm = delivery.alarm
    # A sender's clock may be ahead. An alert cannot start after its end, and fires until that.
    latest = min(delivery.logged, now) * SECOND
    start = min(parse_time(alarm.start), latest)
    end = min(parse_time(alarm.end), latest) if alarm.end else expiry
    worsened, name = getattr(alarm, "worsened", 0), f"Tocsin{kind_of(alarm).capitalize()}"
    for times in range(worsened + 1):
        labels = delivery.labels | {unused_name("worsened", delivery.labels): str(times or "")}
        yield {
            "labels": _valid_labels(labels, name),
            "annotations": _annotations(alarm),
            "startsAt": format_time(start),
            "endsAt": format_time(end if times == worsened else min(end, latest)),
            "generatorURL": link_to(alarm, external_url) or "",
        }


def _annotations(alarm: Alarm | Incident) -> dict[str, str]:
    if isinstance(alarm, Incident):
        facts = {"severity": alarm.severity, "streams": ", ".join(alarm.streams)}
        return {"summary": alarm.full_summary, "incident_id": alarm.id, **facts}
    return {
        "summary": alarm.summary,
        "score": str(alarm.score),
        "alarm_id": alarm.id,
        "details": json.dumps(alarm.details),
    }


def _valid_labels(labels: Mapping[str, str], alert_name: str = "TocsinAlarm") -> dict[str, str]:
    """Names that are valid as they stand come first, so they keep their meaning.

    >>> _valid_labels({"k8s.pod": "a", "k8s_pod": "b", "9": "c", "empty": ""})
    {'alertname': 'TocsinAlarm', 'k8s_pod': 'b', '_9': 'c', 'exported_k8s_pod': 'a'}
    """
    valid = {"alertname": alert_name}
    for name in sorted(labels, key=lambda name: (bool(_INVALID_IN_NAME.search(name)), name)):
        if labels[name]:
            valid[unused_name(_INVALID_IN_NAME.sub("_", name), valid)] = labels[name]
    return valid
