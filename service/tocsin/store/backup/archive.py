"""The backup file: gzip of a heading and then pieces of keys, in no server's own format."""

import gzip
import os
import struct
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import msgspec

from tocsin.domain.errors import TocsinError
from tocsin.store.redis.connection import check_format

_MAGIC = b"tocsin backup, format "
_LENGTH = struct.Struct("<I")


class Piece(msgspec.Struct, array_like=True, frozen=True):
    """Part of a key's content.

    `items` is a string's value; a hash's fields and values in turn; a sorted set's members; or one
    entry of a stream: its id, then its fields and values. A `last-id` is a stream's highest.
    """

    key: str
    kind: Literal["string", "hash", "zset", "stream", "last-id"]
    items: list[bytes]
    expires_in: int = 0  # milliseconds


@contextmanager
def writing(file: Path, store_format: int) -> Iterator[Callable[[Piece], None]]:
    """The file appears whole or not at all, and only its owner can read it."""

    def write(piece: Piece) -> None:
        packed = msgspec.msgpack.encode(piece)
        stream.write(_LENGTH.pack(len(packed)) + packed)

    if file.exists() and not (file.is_file() and _starts_like_a_backup(file)):
        raise TocsinError(f"{file} exists and is not a backup, so it is left alone")
    try:
        with tempfile.TemporaryDirectory(dir=file.parent, prefix=".tocsin-") as folder:
            draft = Path(folder) / "draft"
            draft.touch(0o600)
            with draft.open("wb") as raw:
                with gzip.GzipFile("", "wb", 1, raw, mtime=0) as stream:
                    stream.write(b"%b%d\n" % (_MAGIC, store_format))
                    yield write
                raw.flush()
                os.fsync(raw.fileno())
            draft.replace(file)
    except OSError as error:
        raise TocsinError(f"cannot write {file}: {error.strerror}") from None


def _starts_like_a_backup(file: Path) -> bool:
    try:
        with gzip.open(file) as stream:
            return _MAGIC.startswith(stream.read(len(_MAGIC)))
    except (OSError, EOFError, zlib.error):
        return False


def read_pieces(file: Path) -> Iterator[Piece]:
    """Damage shows at the latest when the last piece has been read."""
    try:
        with file.open("rb") as raw, gzip.open(raw) as stream:
            if raw.peek(2)[:2] != b"\x1f\x8b" or stream.read(len(_MAGIC)) != _MAGIC:
                raise TocsinError(f"{file} is not a Tocsin backup")
            check_format(str(file), ascii(stream.readline(20).strip().decode("latin-1"))[1:-1])
            while length := stream.read(_LENGTH.size):
                yield msgspec.msgpack.decode(stream.read(*_LENGTH.unpack(length)), type=Piece)
    except EOFError:
        raise TocsinError(f"{file} is cut short") from None
    except (gzip.BadGzipFile, zlib.error, struct.error, msgspec.MsgspecError, UnicodeError):
        raise TocsinError(f"{file} is damaged") from None
    except OSError as error:
        raise TocsinError(f"cannot read {file}: {error.strerror}") from None
