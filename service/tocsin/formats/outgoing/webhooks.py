"""Alarms as the signed messages of Standard Webhooks."""

import base64
import hmac
import json
import zlib
from collections.abc import Sequence

from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.alerting.deliveries import kind_of, link_to
from tocsin.domain.alerting.incidents import Incident
from tocsin.domain.config.receivers import signing_key


def webhook_body(
    alarm: Alarm | Incident, external_url: str | None, is_update: bool = False
) -> bytes:
    message = {
        "type": f"{kind_of(alarm)}.{'updated' if is_update else alarm.state}",
        "timestamp": alarm.end or alarm.raised,
        "url": link_to(alarm, external_url),
        "data": alarm.model_dump(mode="json"),
    }
    return json.dumps(message, separators=(",", ":")).encode()


def webhook_headers(
    alarm: Alarm | Incident, body: bytes, secrets: Sequence[str], now: int
) -> dict[str, str]:
    # It depends on nothing that a retry, a failover or a restore could change.
    message_id = f"msg_{alarm.id}_{alarm.state}"
    if isinstance(alarm, Incident):  # It may be told of again, as it changes.
        message_id += f"_{alarm.alarm_count}_{zlib.crc32(alarm.model_dump_json().encode()):x}"
    signed = f"{message_id}.{now}.".encode() + body
    digests = [hmac.digest(signing_key(secret), signed, "sha256") for secret in secrets]
    return {
        "webhook-id": message_id,
        "webhook-timestamp": str(now),
        "webhook-signature": " ".join(f"v1,{base64.b64encode(each).decode()}" for each in digests),
    }
