import csv
import json
import os
import pty
import re
import socket
import subprocess
import sys
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from operator import itemgetter
from threading import Thread

import numpy as np
import pytest

from tests.support.running import TOCSIN, eventually, run_tocsin, running_service, scanned
from tests.support.timeline import poisson
from tocsin.cli.files.incidents import Groups
from tocsin.cli.files.scanning import scan_sources
from tocsin.cli.files.sending import rows_of
from tocsin.cli.files.sources import load_sources
from tocsin.cli.flags import FileFlags
from tocsin.domain.input.admission import admit
from tocsin.formats.requests.body import read_body

START = 1_767_571_200


@pytest.fixture
def file(tmp_path):
    counts = poisson(100, 400)
    counts[300:310] = 400
    path = tmp_path / "orders.csv"
    path.write_text(
        "when,orders\n" + "".join(f"{START + 300 * at},{x:.0f}\n" for at, x in enumerate(counts))
    )
    return path


def test_scan_says_what_it_chose_and_prints_a_table(file):
    result = run_tocsin("scan", file)
    assert "orders: 400 readings, detector mmpp, interval 5m" in result.stderr
    heading, row = result.stdout.splitlines()
    assert heading.split() == ["STREAM", "START", "END", "DIRECTION", "SCORE", "SUMMARY"]
    assert row.split()[:4] == ["orders", "2026-01-06T01:00:00Z", "2026-01-06T01:50:00Z", "up"]


@pytest.mark.parametrize("batch_size", [7, 5000])
def test_send_gives_the_alarms_of_scan(service, name, file, batch_size):
    flags = ["--stream", name, "--set", "labels.team=shop", "--set", "false_alarms=1/7d"]
    result = run_tocsin("send", file, "--url", service.url, "--batch-size", batch_size, *flags)
    assert result.stdout == f"{name}: sent 400 readings; now watching\n"
    assert service.alarms(stream=name) == scanned(file, *flags) != []


def test_send_gives_the_alarms_of_scan_on_weeks_of_a_real_service(service, name, data_dir):
    flags = [data_dir / "wsd" / "wsd-029.csv.gz", "--stream", name]
    run_tocsin("send", *flags, "--url", service.url, check=True)
    assert service.alarms(stream=name) == (alarms := scanned(*flags))
    assert {each["detector"] for each in alarms} == {"gauge"}
    assert len(alarms) > 5


def test_sending_again_counts_nothing_twice_and_never_discards_history(service, name, file):
    command = ["send", file, "--url", service.url, "--stream", name]
    run_tocsin(*command, "--no-flush")
    assert "skipped 400" in run_tocsin(*command).stdout
    assert "would discard the history" in run_tocsin(*command, "--interval", "1h").stderr
    assert service.get(name)["observations"] == 400


def test_a_bad_row_stops_a_scan_unless_it_is_partial(file):
    text = file.read_text() + f"{START + 300 * 400},lots\n"
    refused = run_tocsin("scan", "-", input=text)
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "row 402" in refused.stderr
    assert "stdin" in run_tocsin("scan", "-", "--partial", input=text).stdout


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--set", "colour=red"], "unknown setting 'colour'"),
        (["--set", "interval"], "--set takes KEY=VALUE"),
        (["--detector", "magic"], "'magic' is not a detector"),
    ],
)
def test_bad_flags_get_one_line(file, flags, cause):
    result = run_tocsin("scan", file, *flags)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert cause in result.stderr


def test_a_short_file_says_that_nothing_was_judged(file):
    assert "nothing was judged" in run_tocsin("scan", file, "--interval", "1d").stderr


def test_send_with_no_service(file):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        result = run_tocsin("send", file, "--url", f"http://127.0.0.1:{closed.getsockname()[1]}")
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "cannot reach Tocsin" in result.stderr


def test_send_presents_the_token(file):
    presented = []

    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            presented.append(self.headers["Authorization"])
            self.send_error(401)

    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        Thread(target=server.handle_request, daemon=True).start()
        url, environment = f"127.0.0.1:{server.server_port}", os.environ | {"TOCSIN_TOKEN": "xyz"}
        result = run_tocsin("send", file, "--url", url, env=environment)
    assert (presented, result.returncode) == (["Bearer xyz"], 1)


def test_only_a_terminal_gets_a_progress_bar(file):
    ours, theirs = pty.openpty()
    environment, shown = os.environ | {"TERM": "xterm"}, b""
    with subprocess.Popen(
        [*TOCSIN, "scan", file], stdout=subprocess.DEVNULL, stderr=theirs, env=environment
    ):
        os.close(theirs)
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert b"Scanning" in shown
    assert "Scanning" not in run_tocsin("scan", file).stderr


def test_help_does_not_load_the_numeric_stack():
    command = [sys.executable, "-X", "importtime", "-m", "tocsin", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "typer" in result.stderr
    assert "numpy" not in result.stderr


def test_hindsight_judges_the_warm_up_too(tmp_path):
    counts = poisson(100, 1200)
    counts[30:40], counts[700:] = 400, poisson(300, 500)
    file = tmp_path / "counts.csv"
    file.write_text("".join(f"{START + 300 * at},{x:.0f}\n" for at, x in enumerate(counts)))
    early, shift = scanned(file, "--hindsight")
    assert (early["start"], early["end"]) == ("2026-01-05T02:30:00Z", "2026-01-05T03:20:00Z")
    assert (shift["start"], shift["details"]["ended"]) == ("2026-01-07T10:20:00Z", "new normal")
    assert len(scanned(file)) == 1


def test_a_closed_pipe_is_no_traceback(file):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*TOCSIN, "scan", file], text=True, **pipes) as process:
        process.stdout.close()
        said = process.stderr.read()
    assert said.splitlines()[-1].startswith("orders: 400 readings")


def test_names_and_labels_stay_text(file):
    name, label = "[bold red]a\u202eb[/]", "\x1b]0;x\x07\x9b2J"
    flags = ["--stream", name, "--set", f"labels.team={label}"]
    table, lines = (run_tocsin("scan", file, *flags, "--format", x) for x in ("table", "json"))
    assert "[bold red]a\\u202eb[/]" in table.stdout
    assert not re.search("[\x1b\x07\x9b\u202e]", table.stdout + table.stderr + lines.stdout)
    alarm = json.loads(lines.stdout)
    assert (alarm["stream"], alarm["labels"]) == (name, {"team": label})


@pytest.mark.parametrize(
    ("rows", "settings", "sizes"),
    [
        ([f"{START + at / 100:.2f},{at % 7}" for at in range(500)], [], [500]),
        ([f"{START + 60 * at},1e19" for at in (0, 1, 2, 4, 5, 5, 6)], [], [3, 2, 2]),
        ([f"{START + 60 * at + 7},-0.1" for at in range(3)], [], [1, 1, 1]),
        ([f"{START},1", f"{START + 60},", f"{START + 120},3"], ["gaps=zero"], [3]),
        ([f"2026-03-{day},1" for day in range(27, 32)], ["timezone=Europe/Berlin"], [5]),
    ],
    ids=["fine", "gaps and repeats", "off the grid", "null", "clock change"],
)
def test_send_uses_series_where_they_read_back_exactly(tmp_path, rows, settings, sizes):
    file = tmp_path / "x.csv"
    file.write_text("\n".join(["time,value", *rows]))
    [source] = load_sources(FileFlags(file, assignments=settings))
    sent = rows_of(source)
    assert [len(row.get("series", [1])) for row in sent] == sizes
    back = admit(read_body(json.dumps(sent).encode(), "", 0), [source.settings], None)
    assert back.readings.tobytes() == source.readings.tobytes()


def test_gamma_finds_its_interval_and_sends_what_it_scans(service, name, tmp_path):
    random, file = np.random.default_rng(0), tmp_path / "packets.csv"
    counts = random.poisson(2.5, 100 * 256)
    counts[80 * 256 : 84 * 256] = random.poisson(np.tile([20] * 2 + [0] * 14, 64))
    times = np.sort(np.arange(len(counts)).repeat(counts) + random.random(counts.sum())) / 100
    np.savetxt(file, times, "%.6f")
    flags = ["--detector", "gamma", "--stream", name, "--set", "options.window=256"]
    sent = run_tocsin("send", file, "--url", service.url, *flags)
    assert "detector gamma, interval 5ms" in sent.stderr
    alarms = service.alarms(stream=name)
    assert alarms == scanned(file, *flags)
    assert [alarm["start"][11:18] for alarm in alarms] == ["00:03:2"]


def test_a_file_too_short_for_gamma_is_told_what_it_takes():
    result = run_tocsin(
        "scan", "-", "--detector", "gamma", "--interval", "10ms", input="3\n5\n" * 99
    )
    assert "too short and nothing was judged" in result.stderr
    assert "after 32 windows of 2,048 bins" in result.stderr


def test_send_picks_the_detector_of_a_stream_that_has_none(service, name, file):
    service.put(name, detector=None, direction="up")
    run_tocsin("send", file, "--url", service.url, "--stream", name)
    settings = service.get(name)["settings"]
    assert (settings["detector"], settings["direction"]) == ("mmpp", "up")
    assert (
        service.alarms(stream=name)
        == scanned(file, "--stream", name, "--set", "direction=up")
        != []
    )


@pytest.mark.parametrize("flags", [[], ["--hindsight"]])
def test_scores_has_each_bin(file, tmp_path, flags):
    run_tocsin("scan", file, "--stream", "=sum", "--scores", tmp_path / "out.csv", *flags)
    with (tmp_path / "out.csv").open() as written:
        rows = list(csv.DictReader(written))
    assert list(rows[0]) == ["stream", "time", "observed", "expected", "lower", "upper", "score"]
    assert (len(rows), rows[0]["score"] == "") == (400, not flags)
    event = rows[300]
    assert (event["stream"], event["time"]) == ("'=sum", "2026-01-06T01:00:00Z")
    assert float(event["lower"]) < float(event["expected"]) < float(event["upper"]) < 400
    assert (float(event["observed"]), float(event["score"]) > 0.5) == (400, True)


def test_scores_never_overwrite_the_scanned_file(file):
    before = file.read_text()
    assert "would overwrite" in run_tocsin("scan", file, "--scores", file).stderr
    assert file.read_text() == before


def test_a_real_server_gives_the_same_alarms_sent_as_scanned(data_dir, tmp_path):
    file, flags = data_dir / "asd" / "omi-01.csv.gz", ("--detector", "gauge")
    with running_service("--data-dir", tmp_path) as service:
        run_tocsin("send", file, "--url", service.url, *flags)
        groups, sources = Groups(), load_sources(FileFlags(file, detector="gauge"))
        alarms = scan_sources(sources, groups=groups)
        assert service.alarms() == [json.loads(x.model_dump_json()) for x in alarms] != []
        facts = itemgetter("start", "raised", "end", "streams", "alarms", "summary")
        expected = [facts(json.loads(x.model_dump_json())) for x in groups.incidents()]
        eventually(lambda: list(map(facts, service.incidents())) == expected, 60)
