"""Gzip, with a limit on what it may grow to."""

import gzip
import io
import zlib

from tocsin.domain.errors import InputError, TooLargeError

GZIP_MAGIC = b"\x1f\x8b"
_CHUNK = 1 << 20


def gunzip(data: bytes, limit: int) -> bytes:
    """Unpack every member, stopping as soon as there are more than `limit` bytes."""
    if not data.startswith(GZIP_MAGIC):
        raise InputError("the data is not gzip")
    unpacked = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as members:
            while chunk := members.read(min(_CHUNK, limit + 1 - unpacked.tell())):
                unpacked.write(chunk)
                if unpacked.tell() > limit:
                    raise TooLargeError(f"the gzip data unpacks to more than {limit:,} bytes")
    except EOFError:
        raise InputError("the gzip data is cut short") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"the gzip data is corrupt: {error}") from None
    return unpacked.getvalue()
