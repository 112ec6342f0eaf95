"""A released fixture is never rewritten. If a test fails on one, change the code."""

from tests.release.fixture_files import CHECKSUMS, FIXTURES, checksum_line
from tocsin.store.redis.connection import FORMAT


def test_no_fixture_has_changed_or_gone():
    found = [checksum_line(file) for file in FIXTURES.glob("[!.]*")]
    assert sorted(found) == sorted(CHECKSUMS.read_text().splitlines())


def test_every_format_has_its_fixtures():
    for number in range(1, FORMAT + 1):
        for name in (f"format-{number}.backup", f"format-{number}.tar.xz"):
            assert (FIXTURES / name).exists(), f"run: python -m tests.release format {number}"
