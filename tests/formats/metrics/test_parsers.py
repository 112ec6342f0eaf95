import json
import math
from contextlib import suppress

import numpy as np
import pytest
from google.protobuf import json_format
from hypothesis import given, settings
from hypothesis import strategies as st
from influxdb_client import Point
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest

from tests.support.metric_senders import write_request
from tocsin.domain.errors import InputError, TooLargeError
from tocsin.domain.input.observations import name_problem
from tocsin.domain.settings.series_rules import SeriesRules
from tocsin.formats.metrics import snappy
from tocsin.formats.metrics.influx import read_lines
from tocsin.formats.metrics.otlp import read_json, read_protobuf
from tocsin.formats.metrics.remote_write import read_remote_write
from tocsin.formats.metrics.samples import choose
from tocsin.formats.metrics.selectors import parse_selector

MANY, NOW = 10**6, 77
NUMBERS = st.floats(allow_nan=False, allow_infinity=False)
# InfluxDB itself cannot read back a name that ends in a backslash.
NAMES = st.text('aé ,="\\#', min_size=1, max_size=6).filter(lambda x: not x.endswith("\\"))


def listed(samples):
    rows = zip(samples.owner, samples.time.tolist(), samples.value.tolist(), strict=True)
    return [(samples.series[at], time, None if math.isnan(x) else x) for at, time, x in rows]


def printed(samples):
    return [(str(series), series.kind, value) for series, _, value in listed(samples)]


def lines(text):
    return read_lines(text.encode(errors="surrogateescape"), "us", NOW, MANY)


def exported(*metrics, resource=()):
    source = {"resource": {"attributes": resource}, "scopeMetrics": [{"metrics": metrics}]}
    return {"resourceMetrics": [source]}


def as_protobuf(document):
    return json_format.ParseDict(document, ExportMetricsServiceRequest()).SerializeToString()


@given(
    st.dictionaries(st.text(min_size=1), st.text(), max_size=4),
    st.lists(st.tuples(st.integers(0, 2**32), NUMBERS | st.none()), max_size=4),
)
def test_remote_write_reads_what_was_written(labels, samples):
    labels.pop("__name__", None)
    body = write_request(({**labels, "__name__": "m"}, samples))
    series = "m", tuple(sorted(pair for pair in labels.items() if pair[1])), "gauge"
    assert listed(read_remote_write(body, MANY)) == [(series, t * 10**6, x) for t, x in samples]


@settings(max_examples=300)
@given(
    st.dictionaries(NAMES, NAMES, max_size=3),
    st.dictionaries(
        NAMES,
        NUMBERS | st.integers(-(2**63), 2**63) | st.booleans() | st.text('a\n\\", ='),
        min_size=1,
    ),
    st.integers(0, 10**15),
)
def test_lines_read_as_the_official_client_wrote_them(tags, fields, time):
    record = {"measurement": "a b,c", "tags": tags, "fields": fields, "time": time}
    found = lines(Point.from_dict(record, "us").to_line_protocol() + "\n")
    assert not found.problems
    assert listed(found) == [
        ((f"a b,c_{name}", tuple(sorted(tags.items())), "gauge"), time, float(value))
        for name, value in sorted(fields.items())
        if not isinstance(value, str)
    ]


def test_the_forms_of_a_line():
    found = lines(
        '\ufeff# note\n\n  m a=1.,b=-.5e1,c=3u,d=F  5 \r\nm,t=C:\\x\\y s="\udcff",x_total=1\r\n'
    )
    assert [(str(series), *rest) for series, *rest in listed(found)] == [
        *((f"m_{name}", 5, value) for name, value in zip("abcd", (1, -5, 3, 0), strict=True)),
        ('m_x_total{t="C:\\\\x\\\\y"}', NOW, 1),
    ]
    assert (found.problems, found.ignored) == ([], 1)
    kinds = [each.kind for each in lines("mem total=1,x_total=1,counter=1").series]
    assert kinds == ["gauge", "counter", "counter"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("m", "there are no fields"),
        ("m a", "expected field=value at 'a'"),
        ("m a=1,", "expected a field or an integer timestamp at ','"),
        ("m a=1 1.5", "at '.5'"),
        ("m a=1 " + "9" * 5000, "integer timestamp"),
        ('m a="open', "expected field=value"),
        *((f"m b=1,a={x}", f"'{x}' is not a number") for x in ("NaN", "1_0", "1.5i", "-1u", "yes")),
        ("m,t a=1", "the tag 't' is not key=value"),
        ("m,t=1,t=2 a=1", "a tag is repeated"),
        (",t=1 a=1", "there is no measurement"),
        ("m\udcff a=1", "not UTF-8"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_a_bad_line_is_named_and_costs_no_other(line, cause):
    found = lines(f'm a=1,s="\n"\n{line}\nm a=2')
    [problem] = found.problems
    assert problem.cause.startswith("line 3: ")
    assert cause in problem.cause
    assert found.value.tolist() == [1, 2]


def test_of_two_points_with_one_time_the_later_stands():
    chosen = choose(lines("m a=1 5\nm a=3 6\nm a=2 5"), SeriesRules([]).destinations)
    assert chosen.observations.value.tolist() == [2, 3]


def test_shared_labels_cannot_swell_without_limit():
    with pytest.raises(TooLargeError, match="labels add up"):
        lines(f"m,t={'x' * 10**6} " + ",".join(["a=1"] * 200))


AT = {"timeUnixNano": "3600000000000"}
EVERY_FORM = exported(
    {"name": "g", "gauge": {"dataPoints": [AT | {"asDouble": x} for x in (1.5, "NaN")]}},
    {"name": "gone", "gauge": {"dataPoints": [AT | {"flags": 1}]}},
    {
        "name": "c",
        "sum": {
            "aggregationTemporality": 2,
            "isMonotonic": True,
            "dataPoints": [AT | {"asInt": 2}],
        },
    },
    {"name": "vague", "sum": {"dataPoints": [AT | {"asInt": 2}]}},
    {
        "name": "e",
        "exponentialHistogram": {"aggregationTemporality": 1, "dataPoints": [AT | {"count": 3}]},
    },
    {
        "name": "s",
        "summary": {
            "dataPoints": [AT | {"count": 4, "quantileValues": [{"quantile": 0.5, "value": 6}]}]
        },
    },
)


def test_each_form_of_otlp_in_both_encodings():
    for found in (
        read_json(json.dumps(EVERY_FORM).encode(), MANY, 4),
        read_protobuf(as_protobuf(EVERY_FORM), MANY),
    ):
        assert printed(found) == [
            ("g", "gauge", 1.5),
            ("gone", "gauge", None),
            ("c", "counter", 2),
            ("e_count", "delta", 3),
            ("s_count", "counter", 4),
            ("s_sum", "counter", 0),
            ('s{quantile="0.5"}', "gauge", 6),
        ]
        assert [x.cause for x in found.problems] == [
            "vague: a point has no aggregation temporality"
        ]
    with pytest.raises(TooLargeError, match="max_rows"):
        read_protobuf(as_protobuf(EVERY_FORM), 5)


def test_attributes_of_any_type_become_labels():
    values = {
        "b": {"boolValue": False},
        "i": {"intValue": 200},
        "l": {"arrayValue": {"values": [{"doubleValue": 0.5}, {"bytesValue": "/w=="}]}},
        "none": {},
    }
    point = AT | {"asInt": 1, "attributes": [{"key": k, "value": v} for k, v in values.items()]}
    resource = [
        {"key": key, "value": {"stringValue": "r"}} for key in ("i", "host.name", "os.type")
    ]
    body = as_protobuf(exported({"name": "m", "gauge": {"dataPoints": [point]}}, resource=resource))
    [series] = read_protobuf(body, MANY).series
    assert dict(series.labels) == {"b": "false", "host.name": "r", "i": "200", "l": '[0.5, "ff"]'}


def unsnapped(body):
    snappy.unpacked_size(body, MANY)
    return read_remote_write(snappy.unpack(body), MANY)


WRITTEN = write_request(({"__name__": "m", "a": "b"}, [(1, 1), (2, None)]))
READERS = {
    "remote write": (lambda body: read_remote_write(body, MANY), WRITTEN),
    "snappy": (unsnapped, snappy.pack(WRITTEN * 2)),
    "lines": (lambda body: read_lines(body, "s", NOW, MANY), b'm,a=b c=1i,d="e" 5\nm\\  f=t\n'),
    "protobuf": (lambda body: read_protobuf(body, MANY), as_protobuf(EVERY_FORM)),
    "json": (lambda body: read_json(body, MANY, 4), json.dumps(EVERY_FORM).encode()),
}


def check_usable(read, body):
    with suppress(InputError):
        found = choose(read(body), SeriesRules([]).destinations).observations
        assert not any(map(name_problem, found.names))
        assert not np.isinf(found.value).any()
        assert all(problem.cause.isprintable() for problem in found.problems)


@pytest.mark.parametrize("form", READERS)
@settings(max_examples=200)
@given(
    st.lists(st.tuples(st.integers(0, 999), st.integers(0, 2), st.binary(max_size=2)), max_size=4)
)
def test_a_damaged_body_is_read_or_refused(form, edits):
    read, body = READERS[form]
    for at, removed, inserted in edits:
        at %= len(body)
        body = body[:at] + inserted + body[at + removed :]
    check_usable(read, body)


@pytest.mark.filterwarnings("ignore:Bool value:FutureWarning")
@settings(max_examples=300)
@given(
    st.data(),
    st.sampled_from([None, True, -1, 1.5, 10**400, "", "\ud800", [], [[]], [None], [1], {}]),
)
def test_json_of_the_wrong_types_is_read_or_refused(data, wrong):
    document = inner = json.loads(json.dumps(EVERY_FORM))
    for _ in range(data.draw(st.integers(1, 12))):
        if inner and isinstance(inner, dict | list):
            keys = list(inner) if isinstance(inner, dict) else range(len(inner))
            outer, key = inner, data.draw(st.sampled_from(keys))
            inner = outer[key]
    outer[key] = wrong
    check_usable(READERS["json"][0], json.dumps(document).encode())


def test_selectors():
    found = parse_selector(r""" { "a.b", c != 'd"},', e=~`\d`, "f.g"="\\\n", } """)
    assert found == [(0, "__name__", "a.b"), (1, "c", 'd"},'), (2, "e", r"\d"), (0, "f.g", "\\\n")]
    for text in ("", "{}", "a[5m]", "a{b}", 'a{b="c"} + d{e="f"}', r'a{b="\d"}'):
        with pytest.raises(InputError):
            parse_selector(text)
