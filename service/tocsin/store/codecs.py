"""Values to bytes and back."""

import zlib
from collections.abc import Mapping
from typing import AnyStr

import msgspec
import numpy as np

from tocsin.domain.entries import Entry, Fitted, Parked
from tocsin.domain.history import HISTORY
from tocsin.domain.models import ModelVersion, RefitJob
from tocsin_detectors.arrays import Records

encode = msgspec.msgpack.Encoder().encode
decode_entry = msgspec.msgpack.Decoder[Entry](Entry).decode
decode_parked = msgspec.msgpack.Decoder(Parked).decode
decode_fitted = msgspec.msgpack.Decoder(Fitted).decode
decode_job = msgspec.msgpack.Decoder(RefitJob).decode


def flatten(fields: Mapping[AnyStr, AnyStr]) -> list[AnyStr]:
    """Each name and then its value, as Redis takes them."""
    return [each for pair in fields.items() for each in pair]


def encode_model(model: ModelVersion) -> bytes:
    return zlib.compress(encode(model))


def decode_model(packed: bytes) -> ModelVersion:
    return msgspec.msgpack.decode(zlib.decompress(packed), type=ModelVersion)


def encode_chunk(records: Records) -> bytes:
    """Bytes in the same place of neighbouring records are alike, so they are stored together."""
    return zlib.compress(records.view(np.uint8).reshape(-1, HISTORY.itemsize).T.tobytes(), 1)


def decode_chunk(packed: bytes) -> Records:
    planes = np.frombuffer(zlib.decompress(packed), np.uint8).reshape(HISTORY.itemsize, -1)
    return np.frombuffer(planes.T.tobytes(), HISTORY)
