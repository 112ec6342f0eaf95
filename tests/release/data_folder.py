"""Makes the fixture of a data folder: an archive of the folder, and of what the API said of it.

| Stream | Is left |
|---|---|
| `mmpp` and so on | Firing and acknowledged, after an earlier alarm |
| `backlog/mmpp` and so on | Quiet, with rows in the log that no worker has read |
| `expected`, `accepted` | With that feedback on its alarm |
| `pending` | With no detector yet; from format 2 |
| `delivered`, `undelivered`, `silenced` | Firing, with its notification in that state |

No stream is live, as the clock would move it on by however old the fixture is.
"""

import json
import os
import shutil
import signal
import tarfile
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.release.every_detector import picture, rows_of, settings_of
from tests.release.receiver import notifying_service
from tests.support.running import eventually
from tocsin_detectors.registry import DETECTORS

STORED, IN_THE_LOG = 100, 3  # decisions
EVENT = range(70, 73)
NOTIFIED = ("delivered", "undelivered", "silenced")
_EVERY_BIN = 100_000
# A silence lasts a year at most, so the fixture's is made by a service whose clock is ahead.
_A_CENTURY_AHEAD = """
import time
now = time.time_ns
time.time_ns = lambda: now() + 100 * 365 * 86_400 * 10**9
"""
_OTHER_SETTINGS = {
    "timezone": "Europe/Berlin",
    "false_alarms": "1/60d",
    "direction": "up",
    "grace": "30s",
    "new_normal_after": "6h",
    "calendar": {"windows": [{"start": "2020-12-24", "end": "2020-12-31"}]},
    "labels": {"team": "shop"},
}


def rows_for(stream, detector, *span, **event):
    return [row | {"stream": stream} for row in rows_of(detector, *span, **event)]


def send_backlog(service, body):
    headers = {"Idempotency-Key": "backlog", "Content-Type": "application/json"}
    service.http.post("/v1/observations", content=body, headers=headers).raise_for_status()


def whole_picture(service):
    return picture(service, bins=_EVERY_BIN) | {
        "silences": service.http.get("/v1/silences").json()["silences"],
        "accepted": service.metric("observations_accepted_total"),
    }


def await_empty_log(service):
    eventually(lambda: service.metric("backlog_entries") == service.metric("backlog_bytes") == 0)


def make_data_folder(archive):
    with TemporaryDirectory() as scratch:
        folder, copy = Path(scratch) / "data", Path(scratch) / "copy"
        _add_silence(folder)
        with notifying_service(folder) as service:
            _add_detectors(service)
            _add_feedback(service)
            service.put("pending", detector=None, interval="5m", min_change="1%")
            _add_notifications(service)
            backlog = _leave_a_backlog(service)
        # These two hold only paths and messages of the machine that ran the service.
        for name in ("store.lock", "store.log"):
            (folder / name).write_text("")

        with notifying_service(shutil.copytree(folder, copy)) as service:
            await_empty_log(service)
            expected = whole_picture(service) | {"backlog": backlog}
        (Path(scratch) / "expected.json").write_text(json.dumps(expected))
        with tarfile.open(archive, "x:xz") as output:
            for name in ("data", "expected.json"):
                output.add(Path(scratch) / name, name, filter=_without_owner)


def _without_owner(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def _add_silence(folder):
    with TemporaryDirectory() as path:
        (Path(path) / "sitecustomize.py").write_text(_A_CENTURY_AHEAD)
        with notifying_service(folder, env=os.environ | {"PYTHONPATH": path}) as service:
            silence = {"labels": {"stream": "silenced"}, "duration": "1d", "comment": "deploying"}
            service.http.post("/v1/silences", json=silence).raise_for_status()


def _add_detectors(service):
    for detector in DETECTORS:
        for name in (detector, f"backlog/{detector}"):
            service.put(name, **settings_of(detector), labels={"kind": detector})
            service.post(rows_for(name, detector, 0, STORED, surge=EVENT))
        last = range(STORED, STORED + 3)
        service.post(rows_of(detector, last.start, last.stop, surge=last, louder=10))
        _remark(service, service.get(detector)["alarm"], "acknowledge")


def _add_feedback(service):
    for name, remark in (("expected", "expect"), ("accepted", "accept")):
        service.put(name, **settings_of("mmpp"))
        service.post(rows_for(name, "mmpp", 0, STORED, surge=range(STORED - 3, STORED)))
        _remark(service, service.get(name)["alarm"], remark)


def _remark(service, alarm, remark):
    assert alarm, "the stream is not firing"
    service.http.post(f"/v1/alarms/{alarm}/{remark}").raise_for_status()


def _add_notifications(service):
    """The data is recent enough to be notified, and too old to be live."""
    counts = [*rows_of("mmpp", 0, 200)[0]["series"], 300, 300, 300]
    start = (int(time.time()) // 60 - 5 - len(counts)) * 60
    for name in NOTIFIED:
        service.put(name, detector="mmpp", **_OTHER_SETTINGS)
        service.post([{"stream": name, "time": start, "series": counts}])
        status = service.get(name)
        assert (status["state"], status["live"]) == ("firing", False)
        eventually(lambda: service.metric('deliveries_total{receiver="on-call"}') == 1)
        service.receiver.is_up = False
    eventually(lambda: service.metric('deliveries_queued{receiver="on-call"}') == 2)


def _leave_a_backlog(service):
    await_empty_log(service)
    [worker] = [pid for pid, command in service.descendants().items() if command.endswith("detect")]
    os.kill(worker, signal.SIGSTOP)  # `serve` kills it when it stops.
    span = STORED, STORED + IN_THE_LOG
    body = json.dumps([row for x in DETECTORS for row in rows_for(f"backlog/{x}", x, *span)])
    send_backlog(service, body)
    assert service.metric("backlog_entries") > 0
    return body
