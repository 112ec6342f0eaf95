"""All that a release offered is still there, and means the same."""

import json

import pytest

from tests.release.fixture_files import FIXTURES
from tests.release.surface.comparison import breaks
from tests.release.surface.record import take_record


@pytest.fixture(scope="module")
def current(service):
    return take_record(service)


@pytest.mark.parametrize("file", sorted(FIXTURES.glob("surface-*")), ids=lambda file: file.name)
def test_the_released_surface_holds(current, file):
    found = breaks(json.loads(file.read_text()), current)
    assert not found, "\n".join(["this breaks programs written against the release:", *found])
