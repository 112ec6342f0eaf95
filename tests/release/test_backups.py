"""A backup of every format restores whole, and its streams go on."""

import pytest

from tests.release.every_detector import picture, rows_of
from tests.release.fixture_files import FIRST_DETECTORS, FIXTURES
from tests.support.running import run_tocsin, running_service


@pytest.mark.parametrize("backup", sorted(FIXTURES.glob("*.backup")), ids=lambda file: file.name)
def test_a_backup_opens(tmp_path, backup):
    run_tocsin("restore", backup, "--data-dir", tmp_path, check=True)
    with running_service("--data-dir", tmp_path) as service:
        stored = picture(service)
        assert {x["name"] for x in stored["streams"] if x["state"] == "watching"} >= {
            *FIRST_DETECTORS
        }
        for stream in stored["streams"]:
            name = stream["name"]
            assert stream["settings"]["labels"] == {"kind": name}
            assert [x["observed"] is not None for x in stored["series"][name]["bins"]] == [
                True
            ] * 20
            assert all(model["learned"] for model in stored["models"][name]["models"])
            assert name in {alarm["stream"] for alarm in stored["alarms"]}

            # Too soon for a refit, so it is the stored model and state that judge this. It is
            # louder than the stored event, to which a young stream may have got used.
            service.post(rows_of(name, 100, 103, surge=range(100, 103), louder=10))
            after = service.flush(name)
            assert (after["state"], after["error"], after["late"]) == ("firing", None, 0), name
