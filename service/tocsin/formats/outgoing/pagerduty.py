"""Alarms and incidents as events of PagerDuty's Events API, version 2."""

import json
from typing import Any

from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.alerting.deliveries import link_to
from tocsin.domain.alerting.incidents import Incident

_LONGEST_SUMMARY, _LONGEST_SOURCE = 1024, 255


def pagerduty_body(alarm: Alarm | Incident, routing_key: str, external_url: str | None) -> bytes:
    event: dict[str, Any] = {"routing_key": routing_key, "dedup_key": alarm.id}
    if alarm.state == "resolved":
        return json.dumps(event | {"event_action": "resolve"}).encode()
    if isinstance(alarm, Incident):
        source, summary = alarm.group_text, alarm.full_summary
    else:
        source, summary = alarm.stream, f"{alarm.stream}: {alarm.summary}"
    # PagerDuty gives `warning` a low urgency, which calls nobody.
    severity = "critical" if getattr(alarm, "severity", None) == "critical" else "error"
    event["payload"] = {
        "summary": summary[:_LONGEST_SUMMARY],
        "source": source[:_LONGEST_SOURCE],
        "severity": severity,
        "timestamp": alarm.raised,
        "custom_details": alarm.model_dump(mode="json"),
    }
    if link := link_to(alarm, external_url):
        event |= {"client": "Tocsin", "client_url": link}
    return json.dumps(event | {"event_action": "trigger"}).encode()
