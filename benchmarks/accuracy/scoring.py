"""Scores alarms against known events."""

from benchmarks.accuracy.datasets import Event
from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.times import LATEST, parse_time


def overlaps(alarm: Alarm, event: Event) -> bool:
    end = parse_time(alarm.end) if alarm.end else LATEST
    return parse_time(alarm.start) <= event.last and end >= event.first


def events_found(alarms: list[Alarm], events: list[Event]) -> dict[Event, list[Alarm]]:
    """The `up` alarms that overlap each event, for the events that have any."""
    rises = [alarm for alarm in alarms if alarm.direction == "up"]
    found = {event: [alarm for alarm in rises if overlaps(alarm, event)] for event in events}
    return {event: hits for event, hits in found.items() if hits}


def share_in_alarm(alarms: list[Alarm], first: int, last: int) -> float:
    spans = (
        (parse_time(each.start), parse_time(each.end) if each.end else last) for each in alarms
    )
    return sum(end - start for start, end in spans) / (last - first)
