"""OpenTelemetry's service graph, scraped by Prometheus and watched as the docs say."""

import threading
import time

import numpy as np
import yaml

from tests.api.protocols.test_end_to_end import BIN, prometheus_config, recipe
from tests.support.prometheus import exporter, prometheus
from tests.support.running import eventually, running_service

METRIC, STREAM = "traces_service_graph_request_total", "service-map"
CALLS = [("web", "cart"), ("web", "pay"), ("web", "shop"), ("cart", "db"), ("shop", "db")]


class Collector:
    """Each edge has two series, and both count from far above zero."""

    def __init__(self):
        self.rates, self._totals, self._until = dict.fromkeys(CALLS, 500), {}, time.monotonic()
        self._random, self._lock = np.random.default_rng(0), threading.Lock()

    def exposition(self):
        with self._lock:
            since, self._until = self._until, time.monotonic()
            for (client, server), rate in self.rates.copy().items():
                for failed, share in (("true", 0.1), ("false", 0.9)):
                    name = f'{METRIC}{{client="{client}",server="{server}",failed="{failed}"}}'
                    calls = self._random.poisson(rate * share * (self._until - since))
                    self._totals[name] = self._totals.get(name, 10**6) + calls
            return "".join(f"{name} {total}\n" for name, total in self._totals.items())


def test_a_lost_edge_and_a_new_one_are_named(tmp_path):
    collector, file = Collector(), tmp_path / "tocsin.yaml"
    config = yaml.safe_load(recipe("monitoring.md", "for a service map"))
    config["rules"][0]["settings"] = {"interval": f"{BIN}ms", "grace": "2s"}
    file.write_text(yaml.safe_dump(config))

    def is_watched():
        streams = tocsin.http.get("/v1/streams").json()["streams"]
        return [(each["name"], each["state"]) for each in streams] == [(STREAM, "watching")]

    def told(text):
        return [x for x in tocsin.alarms(stream=STREAM) if text in x["summary"]]

    with (
        exporter(collector.exposition) as target,
        running_service("--data-dir", tmp_path / "data", "--config", file) as tocsin,
        prometheus(prometheus_config(tocsin.url, target).replace("queue_depth", METRIC)),
    ):
        eventually(is_watched)
        totals = [x["observed"] for x in tocsin.get(STREAM, "/series")["bins"] if x["observed"]]
        assert abs(np.median(totals) / (len(CALLS) * 500 * BIN / 1000) - 1) < 0.1

        collector.rates |= {("web", "pay"): 0, ("cart", "mail"): 200}
        eventually(lambda: told("no traffic at pay; lost web -> pay"))
        eventually(lambda: told("new edge cart -> mail"))
