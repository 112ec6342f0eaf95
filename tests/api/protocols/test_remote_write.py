import json
import math
import os
import subprocess
import time
from contextlib import ExitStack

import cramjam
import pytest
import yaml

from tests.support.metric_senders import (
    MAX_BODY_BYTES,
    MAX_ROWS,
    REMOTE_WRITE,
    START,
    TOKEN,
    exists,
    observed,
    recipe,
    remote_write,
    write_request,
)
from tests.support.prometheus import exporter, prometheus
from tests.support.running import eventually, run_tocsin, running_service
from tocsin.formats.metrics.snappy import pack
from tocsin.store.redis.embedded import embedded_server

GOOD = write_request(({"__name__": "t_refused"}, [(START, 1)]))


def scrapes(first, stop, rate, start=0):
    return [(START + t, start + rate * (t - first)) for t in range(first, stop, 17)]


def test_a_real_prometheus_with_the_manuals_config(intake):
    def exposition():
        served = "".join(f'http_requests_total{{code="{x}"}} {time.time():.0f}\n' for x in "25")
        return served + "queue_depth 7\nt_not_sent 1\n"

    def names():
        streams = intake.http.get("/v1/streams", params={"limit": 1000}).json()["streams"]
        return {x["name"]: x for x in streams if x["settings"]["labels"].get("job") == "real"}

    with exporter(exposition) as target:
        config = yaml.safe_load(recipe("prometheus.yml", intake))
        config["remote_write"][0] |= {
            "authorization": {"credentials": TOKEN},
            "queue_config": {"batch_send_deadline": "200ms"},
            "metadata_config": {"send_interval": "1s"},
        }
        config["global"] = {"scrape_interval": "1s", "external_labels": {"site": "eu"}}
        config["scrape_configs"] = [{"job_name": "real", "static_configs": [{"targets": [target]}]}]
        depth = f'queue_depth{{instance="{target}", job="real", site="eu"}}'
        with prometheus(yaml.safe_dump(config)) as peer:
            eventually(lambda: names().get(depth, {}).get("observations", 0) >= 3)
            assert "level=error" not in peer.output
            flags = ("--prometheus", peer.url, "--url", intake.url, "--token", TOKEN)
            filled = run_tocsin("backfill", "queue_depth", *flags, "--since", "1h", "--until", "0s")
    assert filled.stdout.startswith(f"{depth}: sent"), filled.stderr
    assert names().keys() == {depth, 'http_requests_total{job="real"}'}
    assert set(observed(intake, depth).values()) == {7}
    assert names()['http_requests_total{job="real"}']["settings"]["detector"] == "mmpp"


def test_counters_are_summed_across_a_restart_and_an_end(intake):
    def pod(name, samples):
        return {"__name__": "t_sum_cpu_seconds_total", "job": "a", "pod": name}, samples

    series = [
        pod("steady", scrapes(0, 600, 0.001)),
        pod("restarted", scrapes(5, 300, 0.002, start=900) + scrapes(315, 600, 0.002)),
        pod("ended", [*scrapes(0, 110, 0.01), (START + 119, None)]),
    ]
    assert remote_write(intake, *series).status_code == 204
    name = 't_sum_cpu_seconds_total{job="a"}'
    assert list(observed(intake, name).values()) == pytest.approx([0.78] * 2 + [0.18] * 8)
    settings = intake.get(name)["settings"]
    assert (settings["detector"], settings["labels"]) == ("gauge", {"job": "a"})


def test_resent_samples_and_stale_markers_change_nothing(intake):
    samples = [(START + t, t) for t in range(0, 180, 30)]
    repeated = intake.metric("samples_repeated_total")
    for part in (samples[:4], samples[:4], [*samples, (START + 170, None)]):
        reply = remote_write(intake, ({"__name__": "t_resent"}, part))
        assert (reply.status_code, reply.content) == (204, b"")
    assert observed(intake, "t_resent") == {0: 15, 1: 75, 2: 135}
    assert intake.metric("samples_repeated_total") - repeated == 8
    assert intake.get("t_resent")["late"] == 0


def test_what_no_rule_chooses_is_counted(intake):
    ignored = intake.metric("samples_ignored_total")
    unchosen = {"__name__": "unchosen"}, [(START, 1), (4e9, 1e30)]
    empty = {"__name__": "t_empty"}, [(START, math.nan), (START + 1, math.inf), (START + 2, None)]
    assert remote_write(intake, unchosen, empty).status_code == 204
    assert intake.metric("samples_ignored_total") - ignored == 4
    assert not exists(intake, "unchosen")
    assert not exists(intake, "t_empty")


@pytest.mark.parametrize(
    ("labels", "sample", "cause"),
    [
        ({"job": "a"}, (START, 1), "series 1 has no __name__"),
        ([("__name__", "t_a"), ("__name__", "t_b")], (START, 1), "repeats the name"),
        ({"__name__": "t_bad"}, (4e9, 1), "t_bad: the time is 2096"),
        ({"__name__": "t_bad"}, (9e15, 1), "t_bad: the time is not between"),
        ({"__name__": "t_bad"}, (START, 1e21), "t_bad: the value is beyond"),
        ({"__name__": "http_requests_total"}, (START, -1), "-1 is negative"),
        ({"__name__": "t_bad", **{f"k{x}": "v" for x in range(65)}}, (START, 1), "at most 64"),
    ],
)
def test_a_bad_sample_is_explained_and_the_rest_stay(intake, labels, sample, cause):
    reply = remote_write(
        intake, (labels, [sample]), ({"__name__": "t_ok", "x": cause}, [(START, 5)])
    )
    assert reply.status_code == 400
    assert cause in reply.json()["detail"]
    assert observed(intake, f't_ok{{x="{cause}"}}') == {0: 5}


@pytest.mark.parametrize(
    ("body", "headers", "status", "cause"),
    [
        (GOOD, {}, 400, "not valid snappy"),
        (bytes(cramjam.snappy.compress(GOOD)), {}, 400, "framed"),
        (pack(GOOD[:-3]), {}, 400, "not a protobuf WriteRequest"),
        (pack(bytes(MAX_BODY_BYTES + 1)), {}, 413, "max_body_bytes"),
        (b"\xff\xff\xff\xff\x0f", {}, 413, "max_body_bytes"),
        (pack(write_request(({"__name__": "t"}, [(1, 1)] * (MAX_ROWS + 1)))), {}, 413, "max_rows"),
        (pack(GOOD), {"Content-Encoding": "zstd"}, 415, "use snappy"),
        (pack(GOOD), {"Content-Type": "application/json"}, 415, "application/x-protobuf"),
        (
            pack(GOOD),
            {"Content-Type": "application/x-protobuf;proto=io.prometheus.write.v2.Request"},
            415,
            "remote write 1.0",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_is_refused_whole(intake, body, headers, status, cause):
    reply = intake.http.post("/api/v1/write", content=body, headers=REMOTE_WRITE | headers)
    assert reply.status_code == status
    assert cause in reply.json()["detail"]
    assert not exists(intake, "t_refused")


def test_every_protocol_is_told_to_retry_while_the_store_is_down(tmp_path):
    point = {"timeUnixNano": START * 10**9, "asDouble": 1}
    metrics = [{"name": "up", "gauge": {"dataPoints": [point]}}]
    requests = {
        "/api/v1/write": {"content": pack(GOOD), "headers": REMOTE_WRITE},
        "/api/v2/write": {"content": "cpu usage=1"},
        "/v1/metrics": {"json": {"resourceMetrics": [{"scopeMetrics": [{"metrics": metrics}]}]}},
    }
    with ExitStack() as store:
        url = store.enter_context(embedded_server(tmp_path)).url
        with running_service("--role", "api", "--redis-url", url) as api:
            assert all(api.http.post(path, **how).is_success for path, how in requests.items())
            assert all(exists(api, name) for name in ("t_refused", "cpu_usage", "up"))
            store.close()
            for path, how in requests.items():
                reply = api.http.post(path, **how)
                assert (reply.status_code, reply.headers["retry-after"]) == (503, "2")
                assert "the store is unavailable" in reply.text


def test_the_manual_tries_the_rules(intake):
    command, env = (
        recipe("try the rules", intake),
        {"PATH": os.environ["PATH"], "TOCSIN_TOKEN": TOKEN},
    )
    [match] = json.loads(subprocess.check_output(["sh", "-c", command], env=env))
    assert match["stream"] == 'http_requests_total{job="shop"}'
    assert (match["settings"]["aggregate"], match["settings"]["combine"]) == ("counter", "sum")
    assert intake.http.post("/v1/series/match", json=[{"__name__": "other"}]).json() == [None]
    assert "no __name__" in intake.http.post("/v1/series/match", json=[{}]).json()["detail"]


def test_the_manuals_ratio_shares_its_series_with_another_rule(intake):
    def calls(code, rate, first=0):
        labels = {"__name__": "rpc_calls_total", "job": "pay", "code": code}
        return labels, scrapes(first, 600, rate)

    spurious = calls("200", 9)
    spurious[1][20] = (spurious[1][20][0], 0)
    assert remote_write(intake, spurious, calls("503", 1, first=170)).status_code == 204
    name = 'rpc_calls_total{code="5*", job="pay"} / rpc_calls_total'
    intake.flush(name)
    bins = intake.get(name, "/series")["bins"]
    assert [each["observed"] for each in bins] == pytest.approx([0] * 3 + [0.1] * 7)
    assert bins[-1]["of"] == pytest.approx(600)
    assert intake.flush('rpc_calls_total{job="pay"}')["settings"]["detector"] == "mmpp"
