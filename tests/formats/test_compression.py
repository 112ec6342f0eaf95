import gzip
import tracemalloc

import pytest

from tocsin.domain.errors import InputError, TooLargeError
from tocsin.formats.compression import gunzip

PACKED = gzip.compress(b"abc" * 100, mtime=0)


def test_members_are_joined_and_share_the_limit():
    assert gunzip(PACKED + PACKED, 600) == b"abc" * 200
    with pytest.raises(TooLargeError, match="more than 599 bytes"):
        gunzip(PACKED + PACKED, 599)


def test_memory_follows_the_limit_and_not_the_data():
    packed = gzip.compress(bytes(30_000_000))
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError):
            gunzip(packed, 100_000)
        assert tracemalloc.get_traced_memory()[1] < 2_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "not gzip"),
        (b"plain", "not gzip"),
        (PACKED[:-3], "cut short"),
        (PACKED[:-8] + bytes(8), "corrupt"),
        (PACKED[:10] + b"\xff" * 20, "corrupt"),
        (PACKED + b"tail", "corrupt"),
    ],
)
def test_damage_is_named(data, cause):
    with pytest.raises(InputError, match=cause):
        gunzip(data, 1000)
