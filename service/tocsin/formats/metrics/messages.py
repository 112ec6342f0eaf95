"""The few protobuf messages that no dependency supplies, with only the fields in use."""

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

_Field = descriptor_pb2.FieldDescriptorProto
# By message and field: the number and the type. A list marks a repeated field.
_MESSAGES: dict[str, dict[str, tuple[int, str | list[str]]]] = {
    "Label": {"name": (1, "string"), "value": (2, "string")},
    # The value is a double. Its bits tell a stale marker from any other NaN.
    "Sample": {"bits": (1, "fixed64"), "timestamp": (2, "int64")},
    # Labels stay packed, so that those of a known series are never parsed.
    "TimeSeries": {
        "labels": (1, ["bytes"]),
        "samples": (2, ["Sample"]),
        "histograms": (4, ["bytes"]),
    },
    "WriteRequest": {"timeseries": (1, ["TimeSeries"])},
    "Matcher": {"type": (1, "int32"), "name": (2, "string"), "value": (3, "string")},
    "Query": {"start": (1, "int64"), "end": (2, "int64"), "matchers": (3, ["Matcher"])},
    "ReadRequest": {"queries": (1, ["Query"])},
    # Each result is laid out as a WriteRequest is.
    "ReadResponse": {"results": (1, ["bytes"])},
    "Status": {"message": (2, "string")},
}


def _build() -> descriptor_pool.DescriptorPool:
    file = descriptor_pb2.FileDescriptorProto(name="tocsin.proto", syntax="proto3")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for key, (number, kind) in fields.items():
            field = message.field.add(name=key, number=number, label=_Field.LABEL_OPTIONAL)
            if isinstance(kind, list):
                field.label, kind = _Field.LABEL_REPEATED, kind[0]
            if kind in _MESSAGES:
                field.type, field.type_name = _Field.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(_Field, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return pool


_POOL = _build()


def _message(name: str) -> Any:
    return message_factory.GetMessageClass(_POOL.FindMessageTypeByName(name))


Label, WriteRequest, Status = _message("Label"), _message("WriteRequest"), _message("Status")
ReadRequest, ReadResponse = _message("ReadRequest"), _message("ReadResponse")
