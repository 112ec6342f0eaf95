"""The whole service on real counts."""

from itertools import islice

from benchmarks.accuracy.datasets import dodgers_games
from benchmarks.accuracy.scoring import events_found
from tests.support.running import run_tocsin, running_service, scanned
from tocsin.domain.alerting.alarms import Alarm

FLAGS = ["--detector", "mmpp", "--missing", "-1", "--set", "false_alarms=1/10d"]


def test_games_are_found_live_delivered_kept_and_match_a_scan(data_dir, tmp_path):
    file = data_dir / "dodgers" / "Dodgers.data"
    with running_service("--data-dir", tmp_path) as service, service.subscribed() as events:
        sent = run_tocsin("send", file, "--url", service.url, "--batch-size", 777, *FLAGS)
        assert sent.returncode == 0, sent.stderr
        alarms, polled = service.alarms(), service.events(limit=10_000)["events"]
        assert [alarm for _, alarm in islice(events, len(polled))] == polled
    assert list({alarm["id"]: alarm for alarm in polled}.values()) == alarms
    with running_service("--data-dir", tmp_path) as service:
        assert service.alarms() == alarms
    assert scanned(file, *FLAGS) == alarms

    counted = [Alarm(**alarm) for alarm in alarms if alarm["direction"] != "silent"]
    assert len(counted) <= 175
    assert len(events_found(counted, dodgers_games(data_dir, live=True))) >= 68
