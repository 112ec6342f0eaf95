import json
import re

import numpy as np
import pytest

from tests.support.brittle import POISON
from tests.support.running import run_tocsin
from tests.support.timeline import poisson
from tocsin.cli.files.scanning import scan_file
from tocsin.cli.flags import FileFlags
from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.errors import InputError, TocsinError
from tocsin.domain.log.history import HISTORY
from tocsin.domain.settings.streams import SettingsChange, resolve_settings
from tocsin.domain.times import format_time
from tocsin.web.report import Findings, Report
from tocsin_detectors.durations import MINUTE
from tocsin_detectors.registry import DETECTORS

START = 1_767_571_200


def streams_in(report):
    text = re.search(r'type="application/json">(.*?)</script>', report.read_text())[1]
    return {stream["name"]: stream for stream in json.loads(text)["streams"]}


def file_of(folder, **series):
    rows = [
        {"stream": name, "time": START, "series": list(map(float, x))} for name, x in series.items()
    ]
    (folder / "rows.json").write_text(json.dumps(rows))
    return folder / "rows.json"


def test_the_command_prints_the_alarms_that_it_reports(tmp_path):
    file = file_of(tmp_path, long=[*poisson(100, 300), *poisson(400, 10)], short=[1, 2, 3])
    result = run_tocsin("scan", file, "--format", "json", "--report", tmp_path / "out.html")
    assert result.returncode == 0, result.stderr
    streams = streams_in(tmp_path / "out.html")
    assert streams["long"]["alarms"] == [json.loads(result.stdout) | {"pictures": []}]
    assert streams["short"]["bins"]["observed"] == [1, 2, 3]
    assert "too short" in streams["short"]["caveat"]


@pytest.mark.parametrize(
    ("path", "cause"),
    [("nowhere/out.html", "No such file"), (".", "Is a directory"), ("bad.csv", "would overwrite")],
)
def test_a_path_is_refused_before_the_file_is_read(tmp_path, path, cause):
    (file := tmp_path / "bad.csv").write_text("no table")
    with pytest.raises(InputError, match=f"report.*{cause}"):
        scan_file(FileFlags(file), False, "json", tmp_path / path)
    assert file.read_text() == "no table"


def test_a_failed_scan_leaves_the_path_as_it_was(tmp_path):
    (old := tmp_path / "old.html").write_text("earlier")
    for path in (old, tmp_path / "new.html"):
        with pytest.raises(InputError, match=r"absent\.csv"):
            scan_file(FileFlags(tmp_path / "absent.csv"), False, "json", path)
    assert (list(tmp_path.iterdir()), old.read_text()) == ([old], "earlier")


@pytest.fixture
def brittle(tmp_path, monkeypatch):
    monkeypatch.setitem(DETECTORS, "brittle", "tests.support.brittle:Brittle")
    monkeypatch.setenv("BRITTLE_ORDERS", str(tmp_path))
    normal = poisson(100, 300)
    file = file_of(tmp_path, sick=[*normal, POISON, *normal], well=[*normal, 900, *normal])
    return FileFlags(file, detector="brittle", interval="1m")


def test_a_scan_goes_on_past_a_detector_that_raises(brittle, tmp_path, capsys):
    with pytest.raises(TocsinError, match="the detector failed on 1 stream"):
        scan_file(brittle, False, "json", tmp_path / "out.html")
    printed = capsys.readouterr()
    assert json.loads(printed.out)["stream"] == "well"
    assert re.search(r"sick: the detector failed.*ArithmeticError: poisoned\\x1b", printed.err)
    errors = [stream["error"] for stream in streams_in(tmp_path / "out.html").values()]
    assert errors == [r"ArithmeticError: poisoned\x1b[2J", None]


@pytest.mark.parametrize("hindsight", [False, True])
@pytest.mark.parametrize("method", ["fit", "explain"])
def test_each_failure_is_told_once(brittle, tmp_path, capsys, method, hindsight):
    (tmp_path / method).touch()
    with pytest.raises(TocsinError, match="the detector failed on 2 streams"):
        scan_file(brittle, hindsight, "json", tmp_path / "out.html")
    notes = capsys.readouterr().err
    assert (notes.count("the detector failed"), "too short" in notes) == (2, False)


def test_a_long_history_keeps_its_extremes_its_holes_and_the_bins_near_alarms(tmp_path):
    history = np.zeros(300_000, HISTORY)
    history["index"] = np.arange(len(history)) + 500 * (np.arange(len(history)) >= 200_000)
    history["observed"] = poisson(100, len(history))
    history["observed"][123_456] = 999
    times = {key: format_time(5000 * MINUTE) for key in ("start", "raised", "end")}
    alarm = Alarm(**Alarm.model_json_schema()["examples"][0] | times)
    report = Report(tmp_path / "long.csv", hindsight=False, streams=1)
    report.add(
        "long", resolve_settings(SettingsChange(detector="mmpp")), Findings([alarm], history)
    )
    report.write(tmp_path / "out.html", {})

    bins = streams_in(tmp_path / "out.html")["long"]["bins"]
    minutes = [time // 60 for time in bins["time"]]
    assert (len(minutes) < 31_000, max(bins["observed"])) == (True, 999)
    assert set(range(4940, 5060)) <= set(minutes)
    [hole] = bins["holes"]
    assert minutes[hole - 1] < 200_000 < minutes[hole]
