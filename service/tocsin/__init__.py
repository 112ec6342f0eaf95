"""Streaming anomaly detection with few, explained alarms.

The names in `__all__` are public. Every package below this one is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tocsin.client.client import Client
    from tocsin.client.remote import RefusedError, UnavailableError
    from tocsin.domain.alerting.alarms import Alarm
    from tocsin.domain.alerting.incidents import Incident
    from tocsin.domain.errors import TocsinError

__all__ = ["Alarm", "Client", "Incident", "RefusedError", "TocsinError", "UnavailableError"]

_HOMES = {
    "Incident": "domain.alerting.incidents",
    "Alarm": "domain.alerting.alarms",
    "Client": "client.client",
    "RefusedError": "client.remote",
    "TocsinError": "domain.errors",
    "UnavailableError": "client.remote",
}


def __getattr__(name: str) -> object:
    """Imported on first use, so that the command starts quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module 'tocsin' has no attribute {name!r}")
    return getattr(import_module(f"tocsin.{_HOMES[name]}"), name)
