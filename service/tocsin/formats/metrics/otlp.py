"""OpenTelemetry's ExportMetricsServiceRequest, as protobuf or as JSON."""

import json
import math
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
from google.protobuf import json_format
from google.protobuf.message import DecodeError
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest
from opentelemetry.proto.common.v1.common_pb2 import AnyValue, KeyValue
from opentelemetry.proto.metrics.v1 import metrics_pb2 as otlp

from tocsin.domain.errors import InputError, TooLargeError
from tocsin.domain.input.counter_starts import OLDEST_START, start_marker
from tocsin.domain.input.series import Kind, Series, as_stream_name
from tocsin.formats.limits import Limits
from tocsin.formats.metrics.samples import Gathered, Samples
from tocsin.formats.metrics.wire import check_message, layout_of, most_parts, too_many_parts

_SCOPE_LABEL = "otel.scope.name"
# These describe a resource and do not identify it. An upgrade must not rename its streams.
_DESCRIPTIVE = (
    "telemetry.",
    "os.",
    "process.runtime.",
    "process.command",
    "process.executable.path",
    "host.cpu.",
    "host.ip",
    "host.mac",
)
_ENVELOPE_DEPTH = 7  # messages, from the request down to an attribute
_POINT_DEPTH = 20  # brackets, down to an exemplar's attributes
_LAYOUT = layout_of(ExportMetricsServiceRequest.DESCRIPTOR, "DataPoint")
_LONGEST_CAUSE = 300
_KINDS: dict[int, Kind] = {
    otlp.AGGREGATION_TEMPORALITY_DELTA: "delta",
    otlp.AGGREGATION_TEMPORALITY_CUMULATIVE: "counter",
}


def read_protobuf(body: bytes, max_rows: int) -> Samples:
    check_message(body, _LAYOUT, max_rows)
    try:
        return _samples_of(ExportMetricsServiceRequest.FromString(body), max_rows)
    except DecodeError:
        raise InputError("the body is not a protobuf ExportMetricsServiceRequest") from None


def read_json(body: bytes, max_rows: int, max_depth: int) -> Samples:
    request = ExportMetricsServiceRequest()
    limits = Limits(most_parts(max_rows), max(max_depth, _POINT_DEPTH))
    try:
        limits.check_json(body)
    except TooLargeError:
        raise too_many_parts(max_rows) from None
    try:
        if not isinstance(document := msgspec.json.decode(body), dict):
            raise ValueError("it is not an object")
        json_format.ParseDict(
            document,
            request,
            ignore_unknown_fields=True,
            max_recursion_depth=_ENVELOPE_DEPTH + max_depth,
        )
    # The library lets Python's own errors through for values of the wrong type.
    except (json_format.Error, ValueError, TypeError, OverflowError, RecursionError) as error:
        cause = ascii(str(error)[-_LONGEST_CAUSE:])[1:-1]
        raise InputError(f"the body is not OTLP metrics in JSON: {cause}") from None
    return _samples_of(request, max_rows)


def _samples_of(request: ExportMetricsServiceRequest, max_rows: int) -> Samples:
    gathered = Gathered(max_rows)
    for source in request.resource_metrics:
        described = _labels(source.resource.attributes).items()
        resource = {key: text for key, text in described if not key.startswith(_DESCRIPTIVE)}
        size = sum(len(key) + len(text) for key, text in resource.items())
        for scoped in source.scope_metrics:
            scope = scoped.scope.name
            for metric in scoped.metrics:
                _read_metric(metric, resource, scope, size + len(scope), gathered)
    return gathered.finished()


def _read_metric(
    metric: otlp.Metric, resource: dict[str, str], scope: str, size: int, gathered: Gathered
) -> None:
    if not (form := metric.WhichOneof("data")):
        return
    name, data = metric.name, getattr(metric, form)
    kind, shown = _kind_of(form, data), as_stream_name(name)
    for point in data.data_points:
        if not (name and kind and point.time_unix_nano):
            gathered.expect(1, 0)
            lacking = "time" if kind else "aggregation temporality"
            gathered.refuse(
                f"{shown}: a point has no {lacking}" if name else "a metric has no name"
            )
            continue
        own = _labels(point.attributes)
        labels = {**resource, _SCOPE_LABEL: scope, **own}
        characters = size + len(name) + sum(map(len, own)) + sum(map(len, own.values()))
        ended, added = point.flags & otlp.DATA_POINT_FLAGS_NO_RECORDED_VALUE_MASK, False
        time = point.time_unix_nano // 1000
        age = time - point.start_time_unix_nano // 1000
        for ending, quantile, value in _numbers_of(form, point):
            gathered.expect(1, characters)
            if not (ended or math.isfinite(value)):
                gathered.ignore()
                continue
            if quantile:
                series = Series.of(name, (labels | {"quantile": quantile}).items(), "gauge")
            else:
                series = Series.of(name + ending, labels.items(), kind)
            if series.kind == "counter" and not ended and 0 < age <= OLDEST_START:
                gathered.add(series, time, start_marker(age), added)
                gathered.add(series, time + 1, value, same_row=True)
            else:
                gathered.add(series, time, math.nan if ended else value, added)
            added = True


def _kind_of(form: str, data: Any) -> Kind | None:
    if form in ("gauge", "summary"):
        return "gauge" if form == "gauge" else "counter"
    kind = _KINDS.get(data.aggregation_temporality)
    # The running total of an up-down counter is a level, and a fall is no restart.
    return "gauge" if kind == "counter" and form == "sum" and not data.is_monotonic else kind


def _numbers_of(form: str, point: Any) -> Iterator[tuple[str, str, float]]:
    """The ending of the metric's name, the quantile if it is one, and the number or NaN."""
    if form in ("gauge", "sum"):
        which = point.WhichOneof("value")
        yield "", "", getattr(point, which) if which else math.nan
        return
    yield "_count", "", point.count
    yield "_sum", "", point.sum if form == "summary" or point.HasField("sum") else math.nan
    for each in point.quantile_values if form == "summary" else ():
        yield "", f"{each.quantile:g}", each.value


def _labels(attributes: Iterable[KeyValue]) -> dict[str, str]:
    return {x.key: x.value.string_value or _text(x.value) for x in attributes if x.key}


def _text(value: AnyValue) -> str:
    plain = _plain(value)
    return plain if isinstance(plain, str) else json.dumps(plain, ensure_ascii=False)


def _plain(value: AnyValue) -> object:
    match value.WhichOneof("value"):
        case "array_value":
            return [_plain(each) for each in value.array_value.values]
        case "kvlist_value":
            return dict(sorted({x.key: _plain(x.value) for x in value.kvlist_value.values}.items()))
        case "bytes_value":
            return value.bytes_value.hex()
        case which:
            return getattr(value, which) if which else ""
