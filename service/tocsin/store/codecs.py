"""Values to bytes and back."""

from collections.abc import Mapping
from typing import AnyStr

import msgspec

from tocsin.domain.log.entries import Entry, Fitted, Parked
from tocsin.domain.log.models import RefitJob

encode = msgspec.msgpack.Encoder().encode
decode_entry = msgspec.msgpack.Decoder[Entry](Entry).decode
decode_parked = msgspec.msgpack.Decoder(Parked).decode
decode_fitted = msgspec.msgpack.Decoder(Fitted).decode
decode_job = msgspec.msgpack.Decoder(RefitJob).decode


def flatten(fields: Mapping[AnyStr, AnyStr]) -> list[AnyStr]:
    """Each name and then its value, as Redis takes them."""
    return [each for pair in fields.items() for each in pair]
