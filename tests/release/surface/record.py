"""Takes the record of the installed Tocsin's public surface.

A record has `inputs`, which a program gives to Tocsin, and `outputs`, which it gets back. Each
maps a name to its facts, such as its type, default and bounds.
"""

import json

from tests.release.surface.commands import commands
from tests.release.surface.library import python_names
from tests.release.surface.schemas import flatten
from tests.release.surface.service import metrics, routes, stream_defaults
from tocsin.cli import app
from tocsin.domain.config import Config
from tocsin_detectors.registry import DETECTORS, get_detector


def take_record(service):
    """`service` has a token and a receiver."""
    requests, replies = routes(service)
    arguments, results = python_names()
    inputs = requests | commands(app) | flatten("config", Config.model_json_schema())
    for name in DETECTORS:
        inputs |= flatten(f"options of {name}", get_detector(name).options.model_json_schema())
    inputs |= stream_defaults(service) | arguments
    record = {"inputs": inputs, "outputs": replies | metrics(service) | results}
    return json.loads(as_text(record))


def as_text(record):
    """JSON with one entry a line, so that the records of two releases can be compared."""
    sections = []
    for section, entries in record.items():
        lines = [
            json.dumps({name: entries[name]}, sort_keys=True)[1:-1] for name in sorted(entries)
        ]
        sections.append(f'"{section}": {{\n  ' + ",\n  ".join(lines) + "\n}")
    return "{\n" + ",\n".join(sections) + "\n}\n"
