"""Each release's client and `tocsin send`, taken from git, work against today's service."""

import io
import os
import re
import subprocess
import sys
import zipfile
from importlib.metadata import version
from pathlib import Path

import pytest

from tests.release.fixture_files import ROOT
from tests.support.flows import everyday
from tests.support.running import running_service

RELEASES = {"0.1.0": "e87de5d", "0.2.0": "651dbdc"}
PACKAGE_FOLDERS = ("service", "detectors")


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    """A folder that holds the two packages as they were released."""
    commit, folder = RELEASES[request.param], tmp_path_factory.mktemp("release")
    for packages in PACKAGE_FOLDERS:
        command = ["git", "archive", "--format=zip", f"{commit}:{packages}"]
        try:
            archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
        except FileNotFoundError:
            pytest.skip("git is not installed")
        except subprocess.CalledProcessError as error:
            pytest.skip(f"git cannot give the commit {commit}: {error.stderr.decode().strip()}")
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    return folder


@pytest.fixture
def released_python(release, client_environment):
    def run(*arguments):
        environment = client_environment | {"PYTHONPATH": str(release)}
        command = [sys.executable, "-P", *map(str, arguments)]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=400)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def test_the_client(release, released_python, name):
    printed = released_python(Path(__file__).with_name("client_program.py"), name)
    assert Path(printed.strip()).is_relative_to(release), "it ran another tocsin than the release"


def test_send(service, released_python, name, tmp_path):
    counts = [20, 25, 18, 22] * 25 + [900] * 4 + [20, 25, 18, 22] * 5
    lines = [f"{1_735_689_600 + 3600 * hour},{count}\n" for hour, count in enumerate(counts)]
    # The second file repeats the first, so `send` must find out what the stream has.
    for length in (80, len(lines)):
        (file := tmp_path / "logins.csv").write_text("time,count\n" + "".join(lines[:length]))
        released_python("-m", "tocsin", "send", file, "--stream", name, "--set", "labels.team=shop")
    status = service.get(name)
    assert (status["observations"], status["late"]) == (len(counts), 0)
    assert [(x["direction"], x["labels"]) for x in service.alarms(stream=name)] == [
        ("up", {"team": "shop"})
    ]


def test_the_version_is_past_every_release_and_heads_the_changelog():
    """Otherwise `pip install --upgrade` would leave the old code."""
    headings = re.findall(r"^## (.+)$", (ROOT / "CHANGELOG.md").read_text(), re.M)
    assert headings == [version("tocsin"), *reversed(RELEASES)]
    numbers = [tuple(map(int, each.split("."))) for each in headings]
    assert numbers == sorted(set(numbers), reverse=True)


@pytest.mark.parametrize("release", ["0.2.0"], indirect=True)
def test_a_source_of_flows_goes_on_and_counts_nothing_twice(release, tmp_path):
    """No stored fixture of format 2 has one."""

    def post(service, rows, **query):
        reply = service.http.post("/v1/flows", json=rows, params={"wait": "true", **query})
        return reply.raise_for_status().json()

    rows, folder = everyday(20), ("--data-dir", tmp_path / "data")
    with running_service(
        *folder, env=os.environ | {"PYTHONPATH": str(release)}, cwd=release
    ) as old:
        post(old, rows[:400])
        assert old.get("flows::network/flows")["settings"]["grace"] == "2m"
    with running_service(*folder) as new:
        post(new, rows[:400], history="true")
        post(new, rows[400:])
        new.flush("flows::network/flows")
        for measure, total in (("flows", 800), ("bytes", 800 * 900)):
            bins = new.get(f"flows::network/{measure}", "/series")["bins"]
            assert sum(each["observed"] for each in bins) == total
