"""Prometheus remote write 1.0, once it is unpacked."""

from collections.abc import Iterable

import numpy as np
from google.protobuf.message import DecodeError

from tocsin.domain.errors import InputError, RowProblem
from tocsin.domain.input.series import METRIC_LABEL, Series, kind_by_name
from tocsin.domain.memo import Memo
from tocsin.domain.times import LATEST
from tocsin.formats.metrics.messages import Label, WriteRequest
from tocsin.formats.metrics.samples import Samples, check_count
from tocsin.formats.metrics.wire import check_message, layout_of
from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.durations import MILLISECOND

STALE_MARKER = 0x7FF0000000000002

# A series with its times and values, as in Samples.
Run = tuple[Series, Ints, Floats]


def _series_of(packed: tuple[bytes, ...]) -> Series | str:
    """The series, or what is wrong with its labels."""
    try:
        labels = {(label := Label.FromString(each)).name: label.value for each in packed}
    except DecodeError:
        return "has a label that is corrupt or not UTF-8"
    if len(labels) < len(packed):
        return "repeats the name of a label"
    if "" in labels:
        return "has a label with no name"
    if not (metric := labels.pop(METRIC_LABEL, "")):
        return f"has no {METRIC_LABEL} label"
    return Series.of(metric, labels.items(), kind_by_name(metric))


_LAYOUT = layout_of(WriteRequest.DESCRIPTOR, "Sample")
_SERIES = Memo(_series_of, lambda packed: sum(map(len, packed)))


def read_remote_write(body: bytes, max_rows: int) -> Samples:
    check_message(body, _LAYOUT, max_rows)
    try:
        listed = WriteRequest.FromString(body).timeseries
    except DecodeError:
        raise InputError("the body is not a protobuf WriteRequest of remote write 1.0") from None
    check_count(len(listed), max_rows)
    found, sizes = [], []
    problems: list[str] = []
    bits: list[int] = []
    stamps: list[int] = []
    histograms = 0
    for number, each in enumerate(listed, 1):
        series, samples = _SERIES[tuple(each.labels[:])], each.samples
        check_count(len(bits) + len(problems) + len(samples), max_rows)
        histograms += len(each.histograms)
        if isinstance(series, str):
            problems += [f"series {number} {series}"] * len(samples)
            continue
        found.append(series)
        sizes.append(len(samples))
        for sample in samples[:]:
            bits.append(sample.bits)
            stamps.append(sample.timestamp)

    raw = np.array(bits, np.uint64)
    ended = raw == STALE_MARKER
    value = np.where(ended, np.nan, raw.view(np.float64))
    # A summary with no observations has quantiles of NaN, which are valid and say nothing.
    kept = np.flatnonzero(ended | np.isfinite(value))
    return Samples(
        series=found,
        owner=np.repeat(np.arange(len(found)), sizes)[kept],
        time=np.array(stamps, np.int64)[kept].clip(-LATEST, LATEST) * MILLISECOND,
        value=value[kept],
        row=kept + 1 + len(problems),
        problems=[RowProblem(*each) for each in enumerate(problems, 1)],
        ignored=histograms + len(raw) - len(kept),
    )


def write_request(runs: Iterable[Run]) -> bytes:
    request = WriteRequest()
    for series, times, values in runs:
        pairs = sorted([(METRIC_LABEL, series.metric), *series.labels])
        labels = [Label(name=name, value=value).SerializeToString() for name, value in pairs]
        add = request.timeseries.add(labels=labels).samples.add
        bits = np.where(np.isnan(values), np.uint64(STALE_MARKER), values.view(np.uint64))
        for stamp, each in zip((times // MILLISECOND).tolist(), bits.tolist(), strict=True):
            add(bits=each, timestamp=stamp)
    return bytes(request.SerializeToString())
