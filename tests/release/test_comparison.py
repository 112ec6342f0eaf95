"""The guard on the surface fails on each kind of break, and passes additions."""

import json
from typing import Annotated, Literal

import pytest
from pydantic import Field, create_model
from typer import Argument, Option, Typer

from tests.release.fixture_files import FIXTURES
from tests.release.surface.commands import commands
from tests.release.surface.comparison import breaks
from tests.release.surface.library import parameters
from tests.release.surface.schemas import flatten

FIELDS = {
    "name": (str, ...),
    "limit": (int, Field(10, ge=1, le=100)),
    "order": (Literal["old", "new"], "old"),
    "rows": (list[create_model("Row", time=(int | None, None))], []),
}


def assert_breaks(section, before, after, message):
    """With no message, nothing breaks."""
    empty = {"inputs": {}, "outputs": {}}
    found = breaks(empty | {section: before}, empty | {section: after})
    assert any(x.startswith(message) for x in found) if message else found == [], found


def model(**changes):
    fields = {name: field for name, field in (FIELDS | changes).items() if field}
    return flatten("body", create_model("Body", **fields).model_json_schema())


@pytest.mark.parametrize(
    ("change", "as_input", "as_output"),
    [
        ({"limit": None}, "body.limit: removed", "body.limit: removed"),
        ({"name": (int, ...)}, "body.name: type", "body.name: type"),
        ({"name": (str | None, ...)}, None, "body.name: type"),
        ({"name": (str, "")}, None, "body.name: required"),
        ({"name": (str, Field(max_length=9))}, "body.name: maxLength", None),
        ({"name": (str, Field(pattern="a"))}, "body.name: pattern", None),
        ({"name": (Literal["a"], ...)}, "body.name: enum", None),
        ({"name": (str, Field(description="Reworded."))}, None, None),
        ({"limit": (int, Field(9, ge=1, le=100))}, "body.limit: default", "body.limit: default"),
        ({"limit": (int, Field(ge=1, le=100))}, "body.limit: required", "body.limit: default"),
        ({"limit": (int, Field(10, ge=2, le=100))}, "body.limit: minimum was 1, is 2", None),
        ({"limit": (int, Field(10, ge=1, le=99))}, "body.limit: maximum", None),
        ({"limit": (int, 10)}, None, "body.limit: maximum"),
        ({"limit": (float, Field(10, ge=1, le=100))}, None, "body.limit: type"),
        ({"order": (Literal["old"], "old")}, "body.order: enum", "body.order: enum"),
        ({"order": (Literal["old", "new", "any"], "old")}, None, None),
        ({"rows": (list[create_model("Row")], [])}, *["body.rows[].time: removed"] * 2),
        ({"rows": (list[create_model("Renamed", time=(int | None, None))], [])}, None, None),
        ({"extra": (int, 0)}, None, None),
        ({"extra": (int, ...)}, "body.extra: new and required", None),
        ({"extra": (create_model("Extra", inner=(int, ...)) | None, None)}, None, None),
    ],
)
def test_a_change_to_a_field(change, as_input, as_output):
    assert_breaks("inputs", model(), model(**change), as_input)
    assert_breaks("outputs", model(), model(**change), as_output)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda rows, seed=0, more=1, *, wait=False, other=None: None, None),
        (lambda rows=(), seed=0, wait=False: None, None),
        (lambda rows, seed=0: None, "f(wait): removed"),
        (lambda table, seed=0, *, wait=False: None, "f(rows): removed"),
        (lambda rows, /, seed=0, *, wait=False: None, "f(rows): removed"),
        (lambda rows, more=1, seed=0, *, wait=False: None, "f(seed): position was 2, is 3"),
        (lambda rows, *, seed=0, wait=False: None, "f(seed): position"),
        (lambda rows, seed=1, *, wait=False: None, "f(seed): default"),
        (lambda rows, seed, *, wait=False: None, "f(seed): required"),
        (lambda rows, seed=0, *, wait=False, more: None, "f(more): new and required"),
    ],
)
def test_a_change_to_a_signature(function, message):
    released = parameters("f", lambda rows, seed=0, *, wait=False: None)
    assert_breaks("inputs", released, parameters("f", function), message)


def command(flags=("--port", "-p"), kind=int, default=80, **options):
    app, option = Typer(add_completion=False), Option(*flags, **{"envvar": "PORT"} | options)

    @app.command()
    def serve(file: Annotated[str, Argument()], port: Annotated[kind, option] = default):
        pass

    return commands(app)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"flags": ("--listen", "--port", "-p"), "envvar": ["A", "PORT"], "help": "New."}, None),
        ({"flags": ("--port",)}, "tocsin -p: removed"),
        ({"envvar": "LISTEN"}, "tocsin --port: environment"),
        ({"default": 81}, "tocsin --port: default"),
        ({"kind": bool}, "tocsin --port: type"),
        ({"max": 1000}, "tocsin --port: maximum"),
    ],
)
def test_a_change_to_a_flag(change, message):
    assert_breaks("inputs", command(), command(**change), message)


@pytest.mark.parametrize(
    ("section", "name", "facts", "cause"),
    [
        ("inputs", "GET /v1/new", {"scope": "admin"}, None),
        ("inputs", "GET /v1/new query size", {"required": True}, None),
        ("inputs", "DELETE /v1/streams/{name}", {"scope": "ingest"}, None),
        ("outputs", "GET /v1/alarms 429", {}, None),
        ("inputs", "HEAD /ping", None, "removed"),
        ("inputs", "GET /v1/alarms", {"scope": "admin"}, "scope"),
        ("inputs", "GET /healthz", {"scope": "read"}, "scope"),
        ("inputs", "GET /v1/alarms query size", {"required": True}, "new and required"),
        ("inputs", "GET /v1/alarms body", {"required": True}, "new and required"),
        ("inputs", "tocsin scan --size", {"required": True}, "new and required"),
        ("inputs", "tocsin scan argument 2", {"required": True}, "new and required"),
        ("outputs", "POST /v1/observations 202", None, "removed"),
        ("outputs", "metric tocsin_streams", {"kind": "counter", "labels": []}, "kind"),
        ("outputs", "metric tocsin_streams", {"kind": "gauge", "labels": ["a"]}, "labels"),
        ("outputs", "tocsin.RefusedError", {"bases": ["Exception"]}, "bases"),
        ("outputs", "tocsin.Alarm.state", {"closed_enum": ["firing", "new", "resolved"]}, "closed"),
    ],
)
def test_a_change_to_the_released_record(section, name, facts, cause):
    released = json.loads((FIXTURES / "surface-0.1.0.json").read_text())[section]
    changed = {key: x for key, x in (released | {name: facts}).items() if x is not None}
    assert_breaks(section, released, changed, cause and f"{name}: {cause}")
