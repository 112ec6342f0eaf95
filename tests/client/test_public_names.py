"""They are imported on first use, so no linter notices when one has moved."""

import pytest

import tocsin


@pytest.mark.parametrize("name", tocsin.__all__)
def test_each_public_name_can_be_imported(name):
    assert getattr(tocsin, name).__name__ == name
