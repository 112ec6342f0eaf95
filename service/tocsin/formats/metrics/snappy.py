"""Snappy's block format, which states its unpacked size first."""

import cramjam

from tocsin.domain.errors import InputError, TooLargeError

_FRAMED = b"\xff\x06\x00\x00sNaPpY"
# A copy of 64 bytes takes three, and nothing packs more tightly.
_GREATEST_RATIO = 22


def pack(data: bytes) -> bytes:
    return bytes(cramjam.snappy.compress_raw(data))


def unpacked_size(data: bytes, limit: int) -> int:
    """Call it before `unpack`, which allocates whatever the data states."""
    if data.startswith(_FRAMED):
        raise InputError("the body is in snappy's framed format: use its block format")
    try:
        size: int = cramjam.snappy.decompress_raw_len(data)
    except cramjam.DecompressionError as error:
        raise _corrupt(error) from None
    if size > limit:
        raise TooLargeError(f"the snappy data unpacks to more than {limit:,} bytes")
    if size > _GREATEST_RATIO * len(data):
        raise _corrupt(f"{len(data):,} bytes cannot hold {size:,}")
    return size


def unpack(data: bytes) -> bytes:
    try:
        return bytes(cramjam.snappy.decompress_raw(data))
    except cramjam.DecompressionError as error:
        raise _corrupt(error) from None


def _corrupt(cause: object) -> InputError:
    return InputError(f"the body is not valid snappy: {str(cause).removeprefix('snappy: ')}")
