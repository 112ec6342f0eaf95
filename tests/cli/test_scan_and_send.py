import os
import pty
import socket
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.running import TOCSIN, run_tocsin, scanned
from tests.timeline import poisson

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
