"""The system's Prometheus and Alertmanager on loopback, and an exporter for them to scrape."""

import subprocess
import tempfile
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx

from tests.support.deployments import HOST, free_port, program
from tests.support.running import eventually

NO_RECEIVERS = "route: {receiver: nobody}\nreceivers: [{name: nobody}]\n"


class Peer:
    """A server with Prometheus's conventions. It keeps its port and its data over a restart."""

    def __init__(self, command, folder, port=None):
        self.address = f"{HOST}:{port or free_port()}"
        self.url, self.process = f"http://{self.address}", None
        self._command = [*command, f"--web.listen-address={self.address}"]
        self._log = Path(folder) / f"{Path(command[0]).name}.log"

    def __enter__(self):
        self.http = httpx.Client(base_url=self.url, timeout=60, trust_env=False)
        with self._log.open("a") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log, env={})
        try:
            eventually(self._is_ready)
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.http.close()
        self.process.kill()  # Asked politely, Prometheus spends a minute on unsent samples.
        self.process.wait()

    start, stop = __enter__, __exit__

    @property
    def output(self):
        return self._log.read_text()

    def _is_ready(self):
        assert self.process.poll() is None, self.output
        with suppress(httpx.TransportError):
            return self.http.get("/-/ready").is_success


class Prometheus(Peer):
    def api(self, path, **query):
        reply = self.http.get(f"/api/v1/{path}", params=query)
        assert reply.is_success, reply.text
        return reply.json()["data"]

    def query(self, expression):
        """The series of an instant query, each with its `metric` and `value`."""
        return self.api("query", query=expression)["result"]

    def values(self, expression):
        return [float(series["value"][1]) for series in self.query(expression)]


class Alertmanager(Peer):
    def alerts(self):
        """Those that have not resolved."""
        return self.http.get("/api/v2/alerts").raise_for_status().json()


@contextmanager
def _peer(kind, name, config, data_flag, flags, port):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "config.yml"
        file.write_text(config)
        command = [program(name), f"--config.file={file}", f"{data_flag}={folder}/data", *flags]
        with kind(command, folder, port) as peer:
            yield peer


def prometheus(config, *flags, port=None):
    """`config` is the text of a prometheus.yml."""
    return _peer(Prometheus, "prometheus", config, "--storage.tsdb.path", flags, port)


def alertmanager(config=NO_RECEIVERS, *flags, port=None):
    flags = ["--cluster.listen-address=", *flags]
    return _peer(Alertmanager, "prometheus-alertmanager", config, "--storage.path", flags, port)


@contextmanager
def serving(handler):
    """Yields the host and port of an HTTP server with this handler class."""
    quiet = type("Quiet", (handler,), {"log_message": lambda *_: None})
    with ThreadingHTTPServer((HOST, 0), quiet) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"{HOST}:{server.server_port}"
        finally:
            server.shutdown()


def exporter(exposition):
    """Yields a scrape target. Each scrape gets the text that `exposition()` returns."""

    class Scraped(BaseHTTPRequestHandler):
        def do_GET(self):
            body = exposition().encode()
            with suppress(ConnectionError):  # On a busy machine a scrape can time out.
                self.send_response(200)
                self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

    return serving(Scraped)
