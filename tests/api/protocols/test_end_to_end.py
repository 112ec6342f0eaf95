"""Exporter, Prometheus, Tocsin, Alertmanager and a webhook, set up as the docs say."""

import base64
import os
import re
import threading
import time
from datetime import datetime
from http.server import BaseHTTPRequestHandler

import numpy as np
import yaml
from standardwebhooks import Webhook

from tests.support.docs import ROOT
from tests.support.prometheus import alertmanager, exporter, prometheus, serving
from tests.support.running import eventually, running_service

DOCS = ROOT / "docs"
STREAM = 'http_requests_total{job="shop"}'
SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()
# The docs' minute passes in this many milliseconds.
BIN = 200
USUAL, SURGE = 500, 10_000  # requests a second


class Shop:
    """Counts requests that come at random, and lets Prometheus see the totals."""

    def __init__(self):
        self.rate, self._totals, self._until = USUAL, np.zeros(2, int), time.monotonic()
        self._random, self._lock = np.random.default_rng(0), threading.Lock()

    def exposition(self):
        with self._lock:
            since, self._until = self._until, time.monotonic()
            self._totals += self._random.poisson(self.rate * (self._until - since) / 2, 2)
            return (
                f'http_requests_total{{path="/cart"}} {self._totals[0]}\n'
                f'http_requests_total{{path="/pay"}} {self._totals[1]}\n'
            )


def recipe(page, containing, replacements=()):
    """The page's first block of YAML that holds this text."""
    blocks = re.findall(r"```yaml\n(.*?)```", (DOCS / page).read_text(), re.S)
    text = next(block for block in blocks if containing in block)
    for old, new in dict(replacements).items():
        assert old in text
        text = text.replace(old, new)
    return text


def tocsin_config(alertmanager_url, webhook_address):
    config = yaml.safe_load(recipe("monitoring.md", "# tocsin.yaml"))
    for rule in config["rules"]:
        rule["settings"] |= {"interval": f"{BIN}ms", "grace": "2s"}
    paging = recipe(
        "notifications.md", "alertmanager:", {"http://localhost:9093": alertmanager_url}
    )
    moved = {"https://tickets.example.com": f"http://{webhook_address}", "receivers:\n": ""}
    hook = recipe("notifications.md", "webhook:", moved)
    return yaml.safe_dump(config) + paging + hook


def prometheus_config(tocsin_url, target):
    moved = {"http://localhost:8000": tocsin_url}
    config = yaml.safe_load(recipe("monitoring.md", "# prometheus.yml", moved))
    config["remote_write"][0]["queue_config"] = {"batch_send_deadline": f"{BIN}ms"}
    job = {"job_name": "shop", "scrape_interval": f"{BIN}ms"}
    config["scrape_configs"] = [job | {"static_configs": [{"targets": [target]}]}]
    return yaml.safe_dump(config)


def webhook(requests):
    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            requests.append((body, dict(self.headers)))
            self.send_response(204)
            self.end_headers()

    return serving(Hook)


def test_a_surge_pages_and_then_resolves(tmp_path):
    shop, requests, messages, config = Shop(), [], [], tmp_path / "tocsin.yaml"

    def surges(kind):
        """A starved machine also has gaps and dips to tell of."""
        while requests:
            messages.append(Webhook(SECRET).verify(*requests.pop(0)))
        alarms = [message["data"] for message in messages if message["type"] == kind]
        return {alarm["id"]: alarm for alarm in alarms if alarm["direction"] == "up"}

    def is_watched():
        streams = tocsin.http.get("/v1/streams").json()["streams"]
        return [(each["name"], each["state"]) for each in streams] == [(STREAM, "watching")]

    def paged():
        return [alert for alert in manager.alerts() if alert["labels"]["direction"] == "up"]

    def has_seen_the_surge():
        latest = tocsin.get(STREAM, "/series", limit=3)["bins"]
        return all((each["observed"] or 0) > SURGE * BIN / 1000 / 2 for each in latest)

    with alertmanager() as manager, webhook(requests) as hook, exporter(shop.exposition) as target:
        config.write_text(tocsin_config(manager.url, hook))
        arguments = "--data-dir", tmp_path / "data", "--config", config
        with (
            running_service(*arguments, env=os.environ | {"WEBHOOK_SECRET": SECRET}) as tocsin,
            prometheus(prometheus_config(tocsin.url, target)),
        ):
            eventually(is_watched)
            began, shop.rate = time.time(), SURGE
            eventually(has_seen_the_surge)
            [alert] = eventually(paged)
            alarm_id = alert["annotations"]["alarm_id"]
            firing = eventually(lambda: surges("alarm.firing").get(alarm_id))
            assert alert["labels"] == {
                "alertname": "TocsinAlarm",
                "stream": STREAM,
                "job": "shop",
                "detector": "mmpp",
                "direction": "up",
            }
            assert (firing["stream"], firing["labels"]) == (STREAM, {"job": "shop"})
            assert "more than expected" in alert["annotations"]["summary"]

            shop.rate = USUAL
            resolved = eventually(lambda: surges("alarm.resolved").get(alarm_id))
            assert datetime.fromisoformat(resolved["end"]).timestamp() > began
            assert resolved["details"]["peak"] > 10 * resolved["details"]["usual"]
            # Left to expire, the alert would outlast this wait.
            eventually(lambda: not paged(), seconds=120)
