"""`tocsin backfill` against the real Prometheus, which is first sent a past."""

import shlex
import time

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.support.deployments import HOST, free_port
from tests.support.metric_senders import (
    REMOTE_WRITE,
    TOKEN,
    exists,
    observed,
    recipe,
    remote_write,
    write_request,
)
from tests.support.prometheus import prometheus
from tocsin.cli import app
from tocsin.domain.errors import TocsinError
from tocsin.formats.metrics.snappy import pack

# It ends two or three hours ago, and starts 20 minutes into an hour of UTC.
LENGTH = 160 * 60
FIRST = (int(time.time()) // 3600 - 5) * 3600 + 1200


def counter(seed, first=0, stop=LENGTH, every=17):
    times = np.arange(first, stop, every)
    totals = np.random.default_rng(seed).poisson(30, len(times)).cumsum()
    return list(zip((FIRST + times).tolist(), totals.tolist(), strict=True))


PODS = {
    "steady": counter(1),
    "restarted": counter(2, 3, 4000) + counter(3, 4020),
    "ended": [*counter(4, 5, 3000), (FIRST + 3010, None)],
    "patchy": [each for each in counter(5, 7, every=45) if (each[0] - FIRST) % 1500 < 700],
}
ONE = {"one": counter(6, every=50)}
SHAPES = {"t_sum_{}_total": PODS, "t_{}_total": ONE, "t_{}_level": ONE, "t_hourly_{}_level": ONE}


def series(metric, pods, keep=lambda time: True):
    return [
        ({"__name__": metric, "job": "past", "pod": pod}, [x for x in samples if keep(x[0])])
        for pod, samples in pods.items()
    ]


def stream(metric):
    return metric + ('{job="past"}' if "_sum_" in metric else '{job="past", pod="one"}')


@pytest.fixture(scope="module")
def stored():
    past = [
        *series("http_requests_total", PODS),
        *series("queue_depth", ONE),
        *series("unchosen", ONE),
        *(
            ({"__name__": "rpc_calls_total", "job": "past", "code": code}, samples)
            for code, samples in (("200", counter(7)), ("500", counter(7)))
        ),
        *(
            each
            for pattern, pods in SHAPES.items()
            for use in ("before", "behind")
            for each in series(pattern.format(use), pods)
        ),
    ]
    with prometheus("", "--web.enable-remote-write-receiver") as peer:
        reply = peer.http.post(
            "/api/v1/write", content=pack(write_request(*past)), headers=REMOTE_WRITE
        )
        assert reply.is_success, reply.text
        yield peer


@pytest.fixture
def backfill(intake, stored):
    def run(*arguments):
        env = {"TOCSIN_URL": intake.url, "TOCSIN_TOKEN": TOKEN, "TOCSIN_PROMETHEUS_URL": stored.url}
        command = ["backfill", *map(str, arguments)]
        return CliRunner().invoke(app, command, env=env, catch_exceptions=False).output

    return run


def arguments_of(title, stored):
    command = recipe(title).replace("http://localhost:9090", stored.url)
    return shlex.split(command, comments=True)[2:]


def test_the_manuals_command_makes_streams_ready_and_may_run_twice(intake, stored, backfill):
    names = 'http_requests_total{job="past"}', stream("queue_depth")

    def everything():
        return [intake.get(name, part) for name in names for part in ("", "/series", "/models")]

    output = backfill(*arguments_of("backfill", stored))
    assert output.splitlines() == [
        f"{name}: sent {sum(map(len, pods.values())):,} samples; now watching"
        for name, pods in zip(names, (PODS, ONE), strict=True)
    ]
    first = everything()
    assert backfill(*arguments_of("backfill", stored), "--batch-size", 700) == output
    assert everything() == first
    assert [intake.alarms(stream=name) for name in names] == [[], []]


@pytest.fixture(scope="module")
def live_bins(intake):
    """What remote write makes of the same samples."""
    metrics = {pattern: pattern.format("live") for pattern in SHAPES}
    for pattern, metric in metrics.items():
        remote_write(intake, *series(metric, SHAPES[pattern])).raise_for_status()
    return {pattern: observed(intake, stream(metric)) for pattern, metric in metrics.items()}


@pytest.mark.parametrize("use", ["before", "behind"])
def test_the_bins_are_those_of_remote_write(intake, backfill, live_bins, use):
    if use == "behind":
        for pattern, pods in SHAPES.items():
            later = {pod: [(FIRST + LENGTH + 4000, 0)] for pod in pods}
            remote_write(intake, *series(pattern.format(use), later)).raise_for_status()
    backfill(f'{{__name__=~"t_.*{use}.*"}}', "--since", FIRST - 3600, "--batch-size", 230)
    for pattern, expected in live_bins.items():
        found = observed(intake, stream(pattern.format(use)))
        assert len(expected) >= (4 if "hourly" in pattern else 158)
        assert {at: x for at, x in found.items() if x} == pytest.approx(expected, rel=1e-12)


def test_the_manuals_expression_fills_one_stream(intake, stored, backfill):
    arguments = *arguments_of("backfill an expression", stored), "--until", FIRST + LENGTH
    assert backfill(*arguments).startswith("deepest-queue: sent 33 samples; waiting for")
    first = intake.get("deepest-queue", "/series")
    backfill(*arguments)
    assert intake.get("deepest-queue", "/series") == first
    ends = range(FIRST, FIRST + LENGTH + 1, 300)
    expected = [max(value for time, value in ONE["one"] if time <= end) for end in ends]
    assert list(observed(intake, "deepest-queue").values()) == expected
    with pytest.raises(TocsinError, match="would discard the history"):
        backfill(*arguments, "--interval", "1m")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["rate(up[5m])"], "not a series selector.*--stream"),
        (["absent_metric"], "Prometheus has no samples of 'absent_metric' from"),
        (["unchosen"], "no rule of the service chooses unchosen"),
        (['up{job=~"("}'], "Prometheus at .* answered .*regexp"),
        (["up", "--interval", "5m"], "settings need --stream"),
        (["up", "--until", "yesterday"], "--until takes a duration"),
        (["up", "--until", "2d"], "--since must be before --until"),
        (["sum(", "--stream", "unfilled"], "answered 400.*parse error"),
        (["http_requests_total", "--stream", "unfilled"], "gives 4 series"),
        (["absent_metric", "--stream", "unfilled"], "has no value of"),
        (["queue_depth", "--token", "wrong"], "answered 401"),
    ],
)
def test_a_failure_names_its_cause(intake, backfill, arguments, cause):
    with pytest.raises(TocsinError, match=cause):
        backfill("--since", "6h", *arguments)
    assert not exists(intake, "unfilled")


def test_a_password_is_not_shown(backfill):
    with pytest.raises(TocsinError, match=f"cannot reach Prometheus at http://{HOST}"):
        backfill("up", "--prometheus", f"http://me:hunter2@{HOST}:{free_port()}")


def test_both_sides_of_a_ratio_are_filled_in_small_batches(intake, backfill):
    name = 'rpc_calls_total{code="5*", job="past"} / rpc_calls_total'
    assert f"{name}: sent " in backfill("rpc_calls_total", "--batch-size", 100)
    shares = [each["observed"] for each in intake.get(name, "/series")["bins"]]
    assert shares == [0.5] * len(shares)
    assert len(shares) > 150
