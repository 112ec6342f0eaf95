"""Pictures of why an alarm was raised."""

from contextlib import suppress

from tocsin.domain.alerting.alarms import Alarm
from tocsin_detectors.pictures import Picture, trace
from tocsin_detectors.registry import get_detector


def evidence_of(alarm: Alarm) -> list[Picture]:
    # A silence has no evidence, nor has an alarm that its detector failed to explain.
    with suppress(KeyError):
        if alarm.direction != "silent":
            return _talkers(alarm) + get_detector(alarm.detector).evidence(alarm.details)
    return []


def _talkers(alarm: Alarm) -> list[Picture]:
    sides = ("sources", "from"), ("targets", "to"), ("ports", "port")
    found = alarm.details.get("talkers", {})
    shares = {
        f"{word} {x['name']}": x["share"] for side, word in sides for x in found.get(side, ())
    }
    traces = [trace("Per cent", (100 * each for each in shares.values()), "unusual")]
    caption = "Each one's share of the alarm's largest bin."
    picture = Picture(kind="bars", title="Top talkers", caption=caption, x=[*shares], traces=traces)
    return [picture] if shares else []
