"""Runs the services of docker-compose.yml as local processes.

Commands, variables and mounted files are the file's own, but for addresses, paths and the pace.
"""

import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack

from tests.support import deploy_files as files
from tests.support.deployments import HOST, free_port, program
from tests.support.running import TOCSIN, eventually

_PORTS = {"redis": 6379, "api": 8000, "prometheus": 9090, "alertmanager": 9093}
_ENTRYPOINTS = {"prom/prometheus": "prometheus", "prom/alertmanager": "prometheus-alertmanager"}
_PACE = {"scrape_interval: 5s": "scrape_interval: 2s"}


class LocalCompose(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.secrets = dict(re.findall(r"\$\{(\w+):-([^}]+)}", json.dumps(files.COMPOSE)))
        self.ports = {name: free_port() for name in _PORTS}
        self.processes, self._folder = {}, folder

    def url(self, name):
        return f"http://{HOST}:{self.ports[name]}"

    def output(self, name):
        return (self._folder / f"{name}.log").read_text()

    def up(self, *names):
        for name in names:
            service = files.COMPOSE["services"][name]
            for needed, terms in service.get("depends_on", {}).items():
                assert terms == {"condition": "service_healthy"}
                self.wait_until_healthy(needed)
            self._mount(name, service)
            command = service.get("command", [])
            if "build" in service:
                [entrypoint], [default] = map(files.instructions, ("ENTRYPOINT", "CMD"))
                command = json.loads(entrypoint) + (command or json.loads(default))
            elif entrypoint := _ENTRYPOINTS.get(service["image"].partition(":")[0]):
                command = [entrypoint, *command]
            with (self._folder / f"{name}.log").open("w") as log:
                self.processes[name] = self._execute(name, command, stdout=log, stderr=log)
            self.callback(self.stop, name)

    def stop(self, name):
        process = self.processes[name]
        # Prometheus would wait for a minute to send what it has left.
        process.kill() if name == "prometheus" else process.terminate()
        return process.wait(60)

    def is_healthy(self, name):
        own = files.COMPOSE["services"][name].get("healthcheck")
        command = own["test"][1:] if own else files.image_health_check()
        return self._execute(name, command, stdout=subprocess.DEVNULL).wait(60) == 0

    def wait_until_healthy(self, name):
        def healthy():
            assert self.processes[name].poll() is None, self.output(name)
            return self.is_healthy(name)

        eventually(healthy)

    def _execute(self, name, command, **options):
        service = files.COMPOSE["services"][name]
        given = (files.image_environment() if "build" in service else {}) | service.get(
            "environment", {}
        )
        given.pop("NUMBA_CACHE_DIR", None)  # Compiling afresh would double the time.
        inherited = {key: x for key, x in os.environ.items() if not key.startswith("TOCSIN_")}
        environment = inherited | {key: self._local(name, x) for key, x in given.items()}
        start = {"tocsin": TOCSIN, "python": [sys.executable]}.get(command[0])
        arguments = [
            *(start or [program(command[0])]),
            *(self._local(name, x) for x in command[1:]),
        ]
        return subprocess.Popen(arguments, env=environment, cwd=self._folder / name, **options)

    def _mount(self, name, service):
        root = self._folder / name
        (root / "tmp").mkdir(parents=True)
        for source, target, *_ in (each.split(":") for each in service.get("volumes", [])):
            source, target = files.ROOT / source, root / target.lstrip("/")
            if source.is_file():
                copies = {target: source}
            else:
                target.mkdir(parents=True)
                copies = {target / each.name: each for each in source.glob("*")}
            for copy, original in copies.items():
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_text(self._local(name, original.read_text()))
        for config in service.get("configs", []):
            (file := root / config["target"].lstrip("/")).parent.mkdir(parents=True, exist_ok=True)
            file.write_text(
                self._local(name, files.COMPOSE["configs"][config["source"]]["content"])
            )

    def _local(self, name, text):
        """What the text means inside that service's container, on this machine."""
        if text == str(_PORTS.get(name)):
            return str(self.ports[name])
        if text == "/opt/tocsin/probe.py":
            return str(files.DEPLOY / "probe.py")
        text = re.sub(r"(^|(?<=[= ]))(?=/\w)", str(self._folder / name), text)
        text = re.sub(r"\$\{(\w+)[^}]*}", lambda found: self.secrets[found[1]], text)
        for host, port in _PORTS.items():
            text = re.sub(rf"\b({host}|0\.0\.0\.0):{port}\b", f"{HOST}:{self.ports[host]}", text)
        for slow, quick in _PACE.items():
            text = text.replace(slow, quick)
        return text.replace("0.0.0.0", HOST)
