"""What a service knows of a stream's settings."""

from typing import Any

from tocsin.client.remote import Remote, stream_path
from tocsin.domain.settings.streams import Settings, SettingsChange


def known_settings(remote: Remote, name: str, status: Any) -> Settings | SettingsChange:
    """All of them if the stream has a detector. Else those that it was given, or a rule's."""
    if not status:
        return SettingsChange.parse(remote.call("GET", stream_path(name, "rules")) or {})
    settings = Settings.model_validate(status["settings"])
    return settings if settings.pending is None else SettingsChange.parse(settings.pending)
