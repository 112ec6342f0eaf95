"""Pictures of why an alarm was raised."""

from contextlib import suppress

from tocsin.domain.alarms import Alarm
from tocsin_detectors.pictures import Picture
from tocsin_detectors.registry import get_detector


def evidence_of(alarm: Alarm) -> list[Picture]:
    # A silence has no evidence, nor has an alarm that its detector failed to explain.
    with suppress(KeyError):
        if alarm.direction != "silent":
            return get_detector(alarm.detector).evidence(alarm.details)
    return []
