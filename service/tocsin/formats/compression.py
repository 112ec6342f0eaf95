"""Gzip, with a limit on what it may grow to."""

import io
import zlib

from tocsin.domain.errors import InputError, TooLargeError

GZIP_MAGIC = b"\x1f\x8b"
_GZIP_WINDOW, _CHUNK = 16 + zlib.MAX_WBITS, 1 << 14
# A member takes time however little it holds. Beyond so many, each must hold a short line.
_FREE_MEMBERS, _BYTES_PER_MEMBER = 10_000, 16


def gunzip(data: bytes, limit: int) -> bytes:
    """Unpack every member, stopping as soon as there are more than `limit` bytes."""
    if not data.startswith(GZIP_MAGIC):
        raise InputError("the data is not gzip")
    unpacked, member, members = io.BytesIO(), zlib.decompressobj(_GZIP_WINDOW), 1
    for at in range(0, len(data), _CHUNK):
        chunk = data[at : at + _CHUNK]
        while chunk := chunk.lstrip(b"\0") if member.eof else chunk:  # Tapes pad with zeros.
            if member.eof:
                member, members = zlib.decompressobj(_GZIP_WINDOW), members + 1
            if members > _FREE_MEMBERS + unpacked.tell() // _BYTES_PER_MEMBER:
                raise TooLargeError(
                    f"the gzip data has over {_FREE_MEMBERS:,} all but empty members"
                )
            try:
                unpacked.write(member.decompress(chunk, limit + 1 - unpacked.tell()))
            except zlib.error as error:
                raise InputError(f"the gzip data is corrupt: {error}") from None
            if unpacked.tell() > limit:
                raise TooLargeError(f"the gzip data unpacks to more than {limit:,} bytes")
            chunk = member.unused_data
    if not member.eof:
        raise InputError("the gzip data is cut short")
    return unpacked.getvalue()
