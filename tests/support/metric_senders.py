"""What the tests of the monitoring inputs share."""

import re
import struct

from tests.support.docs import ROOT
from tocsin.client.remote import stream_path
from tocsin.domain.times import parse_time
from tocsin.formats.metrics.messages import Label, WriteRequest
from tocsin.formats.metrics.remote_write import STALE_MARKER
from tocsin.formats.metrics.snappy import pack

START = 1_767_571_200  # a Monday, in seconds
TOKEN = "sender-0123456789"
MAX_BODY_BYTES, MAX_ROWS = 1 << 20, 20_000
REMOTE_WRITE = {"Content-Type": "application/x-protobuf", "Content-Encoding": "snappy"}


def recipes(title):
    """The blocks of the manual whose first line is this comment."""
    page = (ROOT / "docs" / "monitoring.md").read_text()
    return re.findall(rf"```\w+\n(# {re.escape(title)}\n.*?)```", page, re.S)


def recipe(title, service=None):
    """One of them, aimed at this service."""
    [text] = recipes(title)
    return text.replace("http://localhost:8000", service.url) if service else text


def observed(service, name):
    """A stream's bins that have data once it is flushed, by minutes from START."""
    service.flush(name)
    bins = service.get(name, "/series", limit=10_000)["bins"]
    return {
        (parse_time(each["time"]) // 10**6 - START) // 60: each["observed"]
        for each in bins
        if each["observed"] is not None
    }


def exists(service, name):
    return service.http.get(stream_path(name)).is_success


def write_request(*series):
    """Each is its labels and its (seconds, value) pairs. A value of None is a stale marker."""
    request = WriteRequest()
    for labels, samples in series:
        pairs = labels.items() if isinstance(labels, dict) else labels
        packed = [Label(name=name, value=value).SerializeToString() for name, value in pairs]
        entry = request.timeseries.add(labels=packed)
        for seconds, value in samples:
            bits = STALE_MARKER if value is None else int.from_bytes(struct.pack(">d", value))
            entry.samples.add(bits=bits, timestamp=round(seconds * 1000))
    return request.SerializeToString()


def remote_write(service, *series, **query):
    body, query = pack(write_request(*series)), {"wait": "true", **query}
    return service.http.post("/api/v1/write", content=body, headers=REMOTE_WRITE, params=query)
