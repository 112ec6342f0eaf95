import os
import signal
import socket
import subprocess

import httpx
import pytest

from tests.support.running import eventually, run_tocsin, running_service
from tests.support.timeline import Timeline, poisson

START = 1_767_571_200
COUNTS = poisson(100, 600)
COUNTS[290:320] = COUNTS[500:505] = 400


def send(service, first, stop, **query):
    series = COUNTS[first:stop].tolist()
    service.post({"stream": "stream", "time": START + 60 * first, "series": series}, **query)


def assert_undisturbed(service):
    assert service.flush("stream")["observations"] == len(COUNTS)
    events = Timeline().play(COUNTS).flush().replay.events
    expected = [alarm.model_dump() | {"withheld": "old data"} for alarm in events]
    assert service.events()["events"] == expected != []


def still_running(pids):
    table = subprocess.run(
        ["ps", "-o", "stat=", "-p", ",".join(map(str, pids))], capture_output=True
    )
    return [state for state in table.stdout.split() if not state.startswith(b"Z")]


def assert_one_line(result, cause):
    assert result.returncode == 1
    [line] = result.stderr.splitlines()
    assert cause in line


def test_ctrl_c_stops_everything_and_a_restart_resumes(tmp_path):
    with running_service(cwd=tmp_path) as service, service.subscribed():
        send(service, 0, 300)
        processes = service.descendants()
        assert service.stop() == 0
        assert service.output.endswith("Ctrl-C stops it.\nStopping.\n")
        eventually(lambda: not still_running(processes))
    with running_service("--data-dir", tmp_path / "tocsin-data") as service:
        send(service, 300, 600)
        assert_undisturbed(service)


def test_nothing_acknowledged_is_lost_to_kill_9(tmp_path):
    folder = tmp_path / ("too long for a socket " * 6)
    with running_service("--data-dir", folder) as service:
        processes, port = service.descendants(), httpx.URL(service.url).port
        send(service, 0, 300, wait="false")
        service.process.kill()
    with running_service("--data-dir", folder, "--port", port) as service:
        assert not still_running(processes)
        send(service, 300, 600)
        assert_undisturbed(service)


def test_a_store_that_outlived_its_watcher_is_stopped_by_the_next_start(tmp_path):
    with running_service("--data-dir", tmp_path) as service:
        processes = service.descendants()
        [watcher] = [pid for pid, command in processes.items() if command.startswith("/bin/sh")]
        os.kill(watcher, signal.SIGKILL)
        service.process.kill()
    with running_service("--data-dir", tmp_path):
        assert not still_running(processes)


def test_processes_that_die_are_replaced(tmp_path):
    with running_service("--data-dir", tmp_path) as service:
        send(service, 0, 300)
        for pid, command in service.descendants().items():
            if command.endswith("detect") or "unixsocket:" in command:
                os.kill(pid, signal.SIGKILL)
        service.wait_for_output("the embedded store ended(?s:.*)detect process ended")
        eventually(lambda: all(service.http.get("/metrics").is_success for _ in range(20)))
        send(service, 300, 600)
        assert_undisturbed(service)


def test_roles_share_one_redis_and_report_the_same_metrics(redis_url, tmp_path):
    config = tmp_path / "tocsin.yaml"
    config.write_text(
        "max_backlog_bytes: 4000\nrules:\n  - name: 'slow *'\n    settings: {interval: 1h}\n"
    )
    environment = os.environ | {"TOCSIN_REDIS_URL": redis_url, "TOCSIN_CONFIG": str(config)}
    with running_service("--role", "api", "--processes", 2, env=environment) as api:
        api.post({"stream": "slow one", "time": START, "count": 1}, wait="false")
        assert api.get("slow one")["settings"]["interval"] == "1h"
        assert api.put("slow two")["settings"]["interval"] == "1h"
        assert api.http.get("/v1/rules/slow three").json() == {"interval": "1h"}
        send(api, 0, 200, wait="false")
        send(api, 200, 300, wait="false")
        refusal = api.http.post("/v1/observations", json={"stream": "stream", "count": 1})
        assert (refusal.status_code, refusal.headers["retry-after"]) == (503, "2")
        assert "max_backlog_bytes" in refusal.text
        with (
            running_service("--role", "detect", "--processes", 2, env=environment, listens=False),
            running_service("--role", "refit", env=environment, listens=False),
        ):
            api.flush("stream")
            send(api, 300, 600)
            assert_undisturbed(api)
            assert api.metric("backlog_bytes") == 0
        for _ in range(10):
            assert (
                "\ntocsin_observations_accepted_total 601.0\n"
                in httpx.get(f"{api.url}/metrics", trust_env=False).text
            )


def test_a_second_serve_on_one_folder(tmp_path):
    with running_service("--data-dir", tmp_path) as service:
        assert_one_line(run_tocsin("serve", "--port", 0, "--data-dir", tmp_path), "is in use")
        assert service.http.get("/readyz").is_success


def test_a_taken_port(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = run_tocsin("serve", "--port", port, "--data-dir", tmp_path)
    assert_one_line(result, f"cannot listen on 127.0.0.1:{port}: Address already in use")


def test_an_unreachable_redis():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{closed.getsockname()[1]}"
        result = run_tocsin("serve", "--port", 0, "--redis-url", f"redis://:hunter2@{place}")
    assert_one_line(result, f"cannot use Redis at {place}")
    assert "hunter2" not in result.stderr


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rule: []", "unknown key 'rule'"),
        ("rules: [{settings: {interval: soon}}]", "rules.0.settings.interval: 'soon' is not"),
        ("rules: [{settings: {options: {depth: 1}}}]", "unknown mmpp option 'depth'"),
        ("rules: [", "is not valid YAML"),
    ],
)
def test_a_bad_config_file(tmp_path, text, cause):
    (tmp_path / "tocsin.yaml").write_text(text)
    assert_one_line(run_tocsin("serve", "--config", "tocsin.yaml", cwd=tmp_path), cause)
