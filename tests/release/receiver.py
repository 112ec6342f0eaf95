"""A webhook on loopback, and a service that notifies it."""

import base64
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory

from standardwebhooks import Webhook

from tests.support.running import running_service

TOKEN = "the-token-of-these-tests"
_SECRET = "whsec_" + base64.b64encode(b"a key of thirty-two bytes, to go").decode()


class Receiver(HTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.is_up, self.messages = True, []

    def about(self, stream):
        """The type and the alarm's id of each message that was taken."""
        return [
            (x["type"], x["data"]["id"]) for x in self.messages if x["data"]["stream"] == stream
        ]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        if is_up := self.server.is_up:
            self.server.messages.append(Webhook(_SECRET).verify(body, dict(self.headers)))
        self.send_response(204 if is_up else 503)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def notifying_service(data_folder, **options):
    """Yields a service with a token. Its `receiver` holds what it has sent."""
    with Receiver() as receiver, TemporaryDirectory() as folder:
        threading.Thread(target=receiver.serve_forever, daemon=True).start()
        webhook = {"url": f"http://127.0.0.1:{receiver.server_port}", "secret": _SECRET}
        config = {
            "receivers": [{"name": "on-call", "webhook": webhook}],
            "tokens": [{"token": TOKEN, "scopes": ["admin"]}],
            # These two run by the wall clock, also while the service is stopped.
            "delivery_retention": "forever",
            "idempotency_retention": "forever",
        }
        (file := Path(folder) / "tocsin.yaml").write_text(json.dumps(config))
        try:
            with running_service("--data-dir", data_folder, "--config", file, **options) as service:
                service.http.headers["Authorization"] = f"Bearer {TOKEN}"
                service.receiver = receiver
                yield service
        finally:
            receiver.shutdown()
