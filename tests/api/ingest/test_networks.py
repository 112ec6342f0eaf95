import pytest

from tests.support.networks import START, SURGING, network_rows, write_csv
from tests.support.running import run_tocsin, scanned
from tests.support.timeline import NETWORK_DETECTORS
from tocsin.client.remote import stream_path
from tocsin_detectors.registry import get_detector


@pytest.mark.parametrize("detector", NETWORK_DETECTORS)
def test_a_file_gives_the_same_alarms_sent_and_scanned(service, name, tmp_path, detector):
    file = tmp_path / "network.csv"
    write_csv(file, network_rows(detector, 160, surge=range(140, 143)))
    # Several columns are several streams, unless the detector is named.
    read = (file, "--detector", detector) if get_detector(detector).takes == "vector" else (file,)
    sent = run_tocsin("send", *read, "--url", service.url, "--stream", name, "--batch-size", 700)
    assert f"detector {detector}, interval 1h" in sent.stderr
    alarms = service.alarms(stream=name)
    assert alarms == scanned(*read, "--stream", name)
    for found in (alarms, scanned(*read, "--hindsight")):
        assert any(all(node in alarm["summary"] for node in SURGING) for alarm in found)
    assert service.get(name, "/models")["models"][0]["learned"]


@pytest.mark.parametrize(
    ("detector", "fields", "cause"),
    [
        ("mmpp", {"source": "a", "target": "b"}, "a stream of mmpp takes one number and no node"),
        ("mzip_sbm", {}, "the row has one number and no node"),
        ("mzip_sbm", {"source": "a"}, "the row has a source alone"),
        ("network_rate", {"source": "a", "target": "b", "layer": "x"}, "a target and a layer"),
    ],
    ids=range(4),
)
def test_a_row_of_the_wrong_kind_is_refused(service, name, detector, fields, cause):
    service.put(name, detector=detector)
    reply = service.http.post("/v1/observations", json={"stream": name, "count": 1, **fields})
    assert (reply.status_code, cause in reply.json()["detail"]) == (422, True)


def test_too_many_layers_are_refused_in_one_request_or_over_several(service, name):
    limit = get_detector("mzip_sbm").capacity.layers

    def post(layers, time=START):
        rows = [
            {"stream": name, "time": time, "source": "a", "target": "b", "layer": f"l{x}"}
            for x in layers
        ]
        return service.http.post("/v1/observations", json=rows, params={"wait": "true"})

    assert f"over {limit} layers" in post(range(limit + 1)).json()["detail"]
    assert service.http.get(stream_path(name)).status_code == 404
    assert post(range(limit)).status_code == 202
    assert f"over {limit} layers" in post([limit, limit + 1]).json()["detail"]
    assert post([0]).status_code == 202
    assert service.get(name)["observations"] == limit + 1
    assert post([limit], time=START + 200 * 86400).status_code == 202
