"""Every released format opens whole, and its streams go on."""

from pathlib import Path

import pytest

from tests.running import run_tocsin, running_service
from tests.release.every_detector import picture, rows_of
from tocsin.store.connection import FORMAT

FIXTURES = Path(__file__).parent / "fixtures"
DETECTORS = ["gamma", "gauge", "mmpp", "mzip_sbm", "network_rate", "scann"]


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_a_stored_format_opens(tmp_path, number):
    run_tocsin("restore", FIXTURES / f"format-{number}.backup", "--data-dir", tmp_path, check=True)
    with running_service("--data-dir", tmp_path) as service:
        stored = picture(service)
        assert [(x["name"], x["state"]) for x in stored["streams"]] == [
            (name, "watching") for name in DETECTORS
        ]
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
