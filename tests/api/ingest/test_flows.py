import json
import shutil
import socket
import struct
import subprocess
from contextlib import closing

import pytest

from tests.support.flows import START, everyday, flow, in_order, scan
from tests.support.running import eventually, run_tocsin, scanned


def post(service, source, body, **query):
    return service.http.post("/v1/flows", content=body, params={"stream": source, **query})


def test_an_attack_is_one_incident_sent_as_scanned(service, tmp_path):
    file, flags = tmp_path / "lan.json", ("--flows", "--interval", "1m")
    file.write_text(json.dumps(in_order(everyday(260), scan(200))))
    sent = run_tocsin("send", file, *flags, "--url", service.url, "--batch-size", 2000)
    assert sent.returncode == 0, sent.stderr
    alarms = service.alarms(label="flow_source=lan")
    assert alarms == scanned(file, *flags) != []
    [incident] = eventually(lambda: service.incidents(label="flow_source=lan", state="resolved"))
    assert "10.1.2.3" in incident["summary"]
    pictures = service.http.get(f"/v1/alarms/{incident['alarms'][0]}").json()["pictures"]
    assert (pictures[0]["title"], pictures[0]["x"][0]) == ("Top talkers", "from 10.1.2.3")


def test_bad_late_and_repeated_records(service):
    rows = [flow(600, "a", "b"), flow(10**9, "a", "b"), {"time": START, "source": "a"}]
    refused = post(service, "odd", json.dumps(rows))
    assert [each["row"] for each in refused.json()["errors"]] == [2, 3]
    assert "in the future" in refused.json()["detail"]
    for _ in range(2):
        reply = service.http.post(
            "/v1/flows?stream=odd&partial=true&wait=true",
            json=rows,
            headers={"Idempotency-Key": "f"},
        )
        assert reply.json()["accepted"] == 1
    replies = [post(service, "odd", json.dumps([flow(0, "a", "b")]), wait=True) for _ in range(2)]
    assert [each.json().get("late") for each in replies] == [None, 1]
    assert "have been sent before" in replies[1].json()["warning"]
    status = service.get("flows::odd/flows")
    assert (status["observations"], status["late"]) == (2, 1)
    assert post(service, "odd", "No matching flows\n").json() == {"accepted": 0}


def capture(connections):
    """A pcap file of SYNs that are each answered by a reset."""

    def packet(second, ends, ports, flags):
        hosts = b"".join(socket.inet_aton(f"10.0.0.{each}") for each in ends)
        frame = bytes(12) + b"\x08\0" + struct.pack("!BBHIBBH", 69, 0, 40, 0, 64, 6, 0) + hosts
        frame += struct.pack("!HHQBBHI", *ports, 0, 80, flags, 1000, 0)
        return struct.pack("<IIII", START + second, 0, len(frame), len(frame)) + frame

    return struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(
        packet(at, (1, 2), (40000 + at, 80), 2) + packet(at, (2, 1), (80, 40000 + at), 20)
        for at in range(connections)
    )


def test_softflowd_to_nfcapd_to_tocsin(service, tmp_path):
    if not all(map(shutil.which, ("softflowd", "nfcapd", "nfdump"))):
        pytest.skip("softflowd and nfdump are not on PATH")
    (tmp_path / "made.pcap").write_bytes(capture(100))
    (folder := tmp_path / "flows").mkdir()
    with closing(socket.socket(type=socket.SOCK_DGRAM)) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    collect = ["nfcapd", "-b", "127.0.0.1", "-p", str(port), "-t", "2", "-w", folder]
    export = f"softflowd -d -a -r made.pcap -n 127.0.0.1:{port} -v 9 -p pid -c none".split()

    def dumped(form):
        command = ["nfdump", "-R", folder, "-o", form]
        return subprocess.run(command, capture_output=True, env={"TZ": "UTC"}).stdout

    with subprocess.Popen(collect, stderr=subprocess.PIPE, text=True) as collector:
        try:
            next(line for line in collector.stderr if "Startup" in line)
            subprocess.run(export, cwd=tmp_path, check=True, capture_output=True, timeout=60)
            eventually(lambda: dumped("json").count(b'"in_bytes"') == 200)
        finally:
            collector.terminate()
    for form in ("csv", "json"):
        assert post(service, form, dumped(form), wait=True).json()["accepted"] == 200
        totals = {}
        for measure in ("flows", "bytes", "syn", "rst"):
            service.flush(name := f"flows::{form}/{measure}")
            totals[measure] = sum(each["observed"] for each in service.get(name, "/series")["bins"])
        assert totals == {"flows": 200, "bytes": 8000, "syn": 100, "rst": 100}
