"""An upgrade that is cut short, among several workers, ends like one that is not."""

import json
import os
import signal
import tarfile

from tests.release.data_folder import IN_THE_LOG, STORED, await_empty_log, rows_for
from tests.release.fixture_files import FIRST_DETECTORS, FIXTURES
from tests.support.running import running_service

MORE = STORED + IN_THE_LOG, STORED + 40


def upgrade(folder, is_disturbed):
    with tarfile.open(FIXTURES / "format-1.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    stored = json.loads((folder / "expected.json").read_text())
    early, late = FIRST_DETECTORS[:3], FIRST_DETECTORS[3:]
    flags = "--data-dir", folder / "data", "--processes", 1 + is_disturbed
    with running_service(*flags) as service:
        await_empty_log(service)
        service.post([row for x in early for row in rows_for(x, x, *MORE)])
        # Half of the firing streams are still in format 1, with their rows on the way.
        service.post([row for x in late for row in rows_for(x, x, *MORE)], wait="false")
        if is_disturbed:
            for pid in (*service.descendants(), service.process.pid):
                os.kill(pid, signal.SIGKILL)
            service.process.wait()
    with running_service(*flags) as service:
        observations = {name: service.flush(name)["observations"] for name in FIRST_DETECTORS}
        alarms = {alarm["id"]: alarm for alarm in service.alarms()}
    assert {alarm["id"] for alarm in stored["alarms"]} <= alarms.keys()
    return observations, alarms


def test_kill_9_halfway_changes_nothing(tmp_path):
    assert upgrade(tmp_path / "killed", True) == upgrade(tmp_path / "calm", False)
