"""Generated requests, good and bad, get no 500 and no reply that is off the OpenAPI document."""

import pytest
import schemathesis
from hypothesis import given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from tests.support.running import running_service
from tests.support.timeline import poisson
from tocsin.formats.metrics.snappy import pack

COUNTS = [*poisson(100, 200).tolist(), 900, 100, 100, 100]
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]


@schemathesis.serializer("application/x-protobuf")
def as_bytes(context, value):
    data = value if isinstance(value, bytes) else ascii(value).encode()
    return pack(data) if context.case.path == "/api/v1/write" else data


@pytest.fixture(scope="module")
def fuzzed(tmp_path_factory):
    with running_service("--data-dir", tmp_path_factory.mktemp("fuzzed")) as running:
        yield running


def replenish(service):
    """The examples' stream has an alarm and models, so that replies have something in them."""
    service.http.delete("/v1/streams/logins")
    service.post({"stream": "logins", "time": 1_767_571_200, "series": COUNTS})


@pytest.mark.parametrize("mode", list(schemathesis.GenerationMode), ids=lambda mode: mode.value)
def test_replies_keep_to_the_document(fuzzed, mode):
    document = schemathesis.openapi.from_url(f"{fuzzed.url}/openapi.json")
    statuses = set()
    for operation in (result.ok() for result in document.get_all_operations()):
        if mode.value == "negative" and not list(operation.query):
            continue
        replenish(fuzzed)

        @settings(max_examples=20)
        @given(operation.as_strategy(generation_mode=mode), st.booleans())
        def check(case, known):
            if known and "name" in (case.path_parameters or {}):
                case.path_parameters["name"] = "logins"
            if case.path.endswith("/events") and case.query:
                case.query.pop("wait", None)
            statuses.add(case.call_and_validate(checks=CHECKS).status_code)

        check()
    assert {200, 404, 422} <= statuses
    assert "Traceback" not in fuzzed.output
