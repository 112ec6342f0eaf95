"""The surface of a running service, as HTTP shows it: routes, stream defaults and metrics."""

import httpx
from prometheus_client.parser import text_string_to_metric_families

from tests.release.surface.schemas import flatten
from tocsin_detectors.registry import DETECTORS

# The OpenAPI document leaves these out. The files under /static are the page's own affair.
_UNLISTED_ROUTES = ("GET /", "HEAD /", "HEAD /ping", "GET /docs", "GET /openapi.json")
# Defaults follow the interval, so they are taken at a short, the default and a long one.
_INTERVALS = ("100ms", None, "1h")
_FIRST_ROWS = {
    "count": {"count": 1},
    "value": {"value": 1},
    "values": {"values": {"a": 1, "b": 2}},
    "edge": {"source": "a", "target": "b"},
    "total": {"source": "a", "count": 1},
}


def routes(service):
    """Inputs and outputs."""
    document = service.http.get("/openapi.json").raise_for_status().json()
    models, inputs, outputs = document["components"]["schemas"], {}, {}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            inputs |= _request(route, operation, models)
            outputs |= _replies(route, operation, models)
    for route in _UNLISTED_ROUTES:
        method, path = route.split()
        reply = httpx.request(method, service.url + path, trust_env=False)  # with no token
        if reply.is_success:
            inputs[route], outputs[f"{route} {reply.status_code}"] = {}, {}
    return inputs, outputs


def _request(route, operation, models):
    scopes = [scope for each in operation.get("security", ()) for scope in each.get("token", ())]
    entries = {route: {"scope": scopes[0]} if scopes else {}}
    for each in operation.get("parameters", ()):
        name = f"{route} {each['in']} {each['name']}"
        entries |= flatten(name, each["schema"], models, **_requiredness(each))
    if body := operation.get("requestBody"):
        entries[f"{route} body"] = _requiredness(body)
        for media, content in body["content"].items():
            entries |= flatten(f"{route} body {media}", content.get("schema", {}), models)
    return entries


def _requiredness(part):
    return {"required": True} if part.get("required") else {}


def _replies(route, operation, models):
    entries = {}
    for status, reply in operation["responses"].items():
        entries[f"{route} {status}"] = {}
        for media, content in reply.get("content", {}).items():
            name, schema = f"{route} {status} {media}", content.get("schema", {})
            if media == "application/problem+json":  # It is the same on every route.
                entries[name], name = {}, "problem document"
            entries |= flatten(name, schema, models)
    return entries


def stream_defaults(service):
    entries = {}
    for detector in DETECTORS:
        for interval in _INTERVALS:
            name = f"{detector} at {interval or 'the default interval'}"
            given = {"detector": detector} | ({"interval": interval} if interval else {})
            for key, value in service.put(name, **given)["settings"].items():
                if key not in (*given, "calendar", "labels", "options"):
                    entries[f"setting {key} of {name}"] = {"default": value}
    for shape, row in _FIRST_ROWS.items():
        name = f"first {shape}"
        service.post([{"stream": name, "time": 0, **row}])
        detector = service.get(name)["settings"]["detector"]
        entries[f"setting detector after a {name}"] = {"default": detector}
    return entries


def metrics(service):
    """A label shows only on a sample, so this needs a receiver and a stream that is judged."""
    service.put("measured", detector="mmpp", interval="1h")
    service.post([{"stream": "measured", "time": 0, "series": [20, 25, 18] * 20}])
    text = service.http.get("/metrics").raise_for_status().text
    return {
        f"metric {sample.name}": {"kind": family.type, "labels": sorted(sample.labels)}
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
