"""A scan on several cores prints what it would on one."""

import os

import numpy as np
import pytest

from tocsin.cli.files import parallel
from tocsin.cli.files.scanning import scan_file
from tocsin.cli.flags import FileFlags
from tocsin.domain.errors import TocsinError


@pytest.fixture
def two_cores(monkeypatch):
    """However little work there is."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 1}, raising=False)
    monkeypatch.setattr(parallel, "_WORTH_SECONDS", -1)


def test_every_output_is_the_same(tmp_path, capfd, request):
    values = np.random.default_rng(0).normal(50, 1, (400, 6))
    values[300:305, 2:] += 40
    table = np.column_stack([1_767_571_200 + 60 * np.arange(400), values])
    file, scores = tmp_path / "data.csv", tmp_path / "scores.csv"
    np.savetxt(file, table, "%.2f", ",", header="time,a,b,c,d,e,f", comments="")

    def outputs():
        before = os.times().children_user
        scan_file(FileFlags(file), False, "json", tmp_path / "report.html", scores, True)
        return os.times().children_user > before, capfd.readouterr().out, scores.read_text()

    had_helpers, *alone = outputs()
    assert (had_helpers, "4 of 6 streams moved" in alone[0]) == (False, True)
    request.getfixturevalue("two_cores")
    assert outputs() == (True, *alone)


@pytest.mark.usefixtures("two_cores")
def test_a_process_that_dies_is_named():
    with pytest.raises(TocsinError, match="a process of the scan was killed"):
        list(parallel.map_on_all_cores(abs, os._exit, [1, 1, 1, 1]))
