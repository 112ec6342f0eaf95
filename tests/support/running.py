"""Real `tocsin` processes for tests."""

import json
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import httpx

from tocsin.client.remote import stream_path

TOCSIN = [sys.executable, "-m", "tocsin"]


def eventually(check, seconds=240):
    """Wait for `check` to return something true. The limit only ends a test that hangs."""
    deadline = time.monotonic() + seconds
    while not (found := check()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


def run_tocsin(*arguments, **options):
    command = [*TOCSIN, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=400, **options)


def scanned(*arguments):
    result = run_tocsin("scan", *arguments, "--format", "json")
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


class Running:
    def __init__(self, process, log):
        self.process, self._log = process, log
        self.url = self.http = None

    @property
    def output(self):
        return self._log.read_text()

    def wait_for_output(self, pattern):
        def printed():
            assert self.process.poll() is None, self.output
            return re.search(pattern, self.output)

        return eventually(printed)

    def descendants(self):
        """Command lines by process id."""
        table = subprocess.check_output(["ps", "-A", "-ww", "-o", "pid=,ppid=,args="], text=True)
        rows = [line.split(None, 2) for line in table.splitlines()]
        found, parents = {}, {self.process.pid}
        while parents:
            children = {int(row[0]): row[2] for row in rows if int(row[1]) in parents}
            found, parents = found | children, set(children)
        return found

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        return self.process.wait(60)

    def put(self, name, **settings):
        reply = self.http.put(stream_path(name), json={"detector": "mmpp", **settings})
        assert reply.is_success, reply.text
        return reply.json()

    def post(self, rows, **query):
        reply = self.http.post("/v1/observations", json=rows, params={"wait": "true", **query})
        assert reply.status_code == 202, reply.text
        return reply.json()

    def get(self, name, suffix="", **query):
        return self.http.get(stream_path(name) + suffix, params=query).raise_for_status().json()

    def flush(self, name):
        return self.http.post(f"{stream_path(name)}/flush").raise_for_status().json()

    def alarms(self, **query):
        page = self.http.get("/v1/alarms", params=query).raise_for_status().json()
        more = self.alarms(**query | {"cursor": page["next"]}) if page["next"] else []
        return page["alarms"] + more

    def incidents(self, **query):
        return self.http.get("/v1/incidents", params=query).raise_for_status().json()["incidents"]

    def events(self, cursor="", **query):
        reply = self.http.get("/v1/alarms/events", params={"cursor": cursor, **query})
        return reply.raise_for_status().json()

    def metric(self, name):
        return float(re.search(rf"^tocsin_{name} (.*)$", self.http.get("/metrics").text, re.M)[1])

    @contextmanager
    def subscribed(self, last_event_id=""):
        """Yields an iterator over the ids and alarms of server-sent events."""
        headers = {"Accept": "text/event-stream", "Last-Event-ID": last_event_id}
        with self.http.stream("GET", "/v1/alarms/events", headers=headers) as reply:
            assert reply.headers["content-type"].startswith("text/event-stream")
            yield _server_sent_events(reply.iter_lines())


def _server_sent_events(lines):
    fields, comments = {}, 0
    for line in lines:
        key, _, value = line.partition(": ")
        comments += line.startswith(":")
        assert comments < 10, "only keep-alives arrive"
        if line:
            fields[key] = value
        elif "data" in fields:
            yield fields["id"], json.loads(fields.pop("data"))


@contextmanager
def running_service(*arguments, command="serve", listens=True, **options):
    with tempfile.TemporaryDirectory() as folder, (Path(folder) / "log").open("w") as log:
        process = subprocess.Popen(
            [*TOCSIN, command, "--port", "0", *map(str, arguments)],
            stdout=log,
            stderr=log,
            # As in a terminal of its own, so that its refits give way to it and not to other tests.
            **{"start_new_session": True} | options,
        )
        running = Running(process, Path(log.name))
        try:
            if listens:
                running.url = running.wait_for_output(r"ready at (\S+)")[1]
            with httpx.Client(base_url=running.url or "", timeout=200, trust_env=False) as http:
                running.http = http
                yield running
        finally:
            running.stop()
