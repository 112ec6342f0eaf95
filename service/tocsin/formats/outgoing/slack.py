"""Alarms as the messages of a Slack-style incoming webhook."""

import html
import json
import re
from collections.abc import Sequence
from itertools import accumulate

from tocsin.domain.alerting.deliveries import Delivery, link_to
from tocsin.domain.alerting.incidents import Incident

# Slack asks for under 4,000 characters in all.
_LONGEST_SUMMARY, _LONGEST_MESSAGE = 2000, 3900
# Other chats that take this format read @channel and [text](url) in plain text.
_MENTION_OR_LINK = re.compile(r"(?<![A-Za-z0-9])@|\](?=\()")
_ZERO_WIDTH_SPACE = "\u200b"


def slack_body(deliveries: Sequence[Delivery], external_url: str | None) -> tuple[bytes, int]:
    """One message, and how many of the first alarms it has room for."""
    texts = [_text_of(each, external_url) for each in deliveries]
    count = max(sum(x <= _LONGEST_MESSAGE for x in accumulate(len(y) + 2 for y in texts)), 1)
    message = {"text": "\n\n".join(texts[:count]), "mrkdwn": False, "unfurl_links": False}
    return json.dumps(message).encode(), count


def _text_of(delivery: Delivery, external_url: str | None) -> str:
    alarm = delivery.alarm
    state, summary = alarm.state.capitalize(), alarm.summary
    if isinstance(alarm, Incident):
        state, summary = (delivery.change or state).capitalize(), alarm.full_summary
        subject = f"{alarm.group_text} ({alarm.severity})"
    else:
        subject = f"{alarm.stream} ({alarm.direction})"
    lines = [
        f"{state}: {_as_text(subject)}",
        _as_text(summary[:_LONGEST_SUMMARY]),
        f"From {alarm.start} to {alarm.end}" if alarm.end else f"Since {alarm.start}",
    ]
    if link := link_to(alarm, external_url):
        lines.append(html.escape(link, quote=False))
    return "\n".join(lines)


def _as_text(text: str) -> str:
    line = "".join(each if each.isprintable() else " " for each in text)
    return html.escape(_MENTION_OR_LINK.sub(rf"\g<0>{_ZERO_WIDTH_SPACE}", line), quote=False)
