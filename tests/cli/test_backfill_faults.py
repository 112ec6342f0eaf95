"""`backfill` against servers that warn, falter, limit their replies or move their steps."""

import json
import time
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qsl

import pytest

from tests.support.metric_senders import observed, remote_write
from tests.support.prometheus import prometheus, serving
from tests.support.running import run_tocsin
from tocsin.cli.backfill.prometheus import Prometheus
from tocsin.domain.errors import TocsinError
from tocsin_detectors.durations import HOUR, SECOND

FIRST, STEP = 490_001 * HOUR, 6 * HOUR  # as in New York, off the multiples of the step
WANTED = {time: time / SECOND for time in range(FIRST, FIRST + 9 * STEP, STEP)}


@contextmanager
def querying(answer):
    """`answer` gets the times asked for, and returns a status, the times to give, and more."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
            start, end, step = (int(float(form[key])) for key in ("start", "end", "step"))
            status, times, more = answer(range(start, end + 1, step))
            self.send_response(status)
            self.end_headers()
            result = [{"values": [[time, str(time)] for time in times]}]
            self.wfile.write(json.dumps({"data": {"result": result}, **more}).encode())

    with serving(Handler) as address, closing(Prometheus(address, None)) as source:
        yield lambda: source.evaluate("time()", FIRST, max(WANTED), STEP)


def test_steps_that_are_aligned_still_give_each_bins_own_value():
    with querying(lambda times: (200, [x - x % times.step for x in times], {})) as evaluate:
        assert evaluate() == WANTED


def test_times_that_were_not_asked_for_are_refused():
    with (
        querying(lambda times: (200, [x + 7 for x in times], {})) as evaluate,
        pytest.raises(TocsinError, match="other times"),
    ):
        evaluate()


@pytest.mark.parametrize("more", [{"warnings": ["a store is down"]}, {"isPartial": True}])
def test_a_partial_reply_stops_it(more):
    with (
        querying(lambda times: (200, times, more)) as evaluate,
        pytest.raises(TocsinError, match="Nothing is stored"),
    ):
        evaluate()


def test_a_passing_failure_and_a_limit_are_got_past():
    statuses, limit = [503], {"error": "query processing would load too many samples into memory"}

    def answer(times):
        return (422, [], limit) if len(times) > 2 else ((statuses or [200]).pop(), times, {})

    with querying(answer) as evaluate:
        assert (evaluate(), statuses) == (WANTED, [])


def test_a_read_past_the_sample_limit_of_prometheus_is_made_smaller(service):
    start, flags = int(time.time()) // 60 * 60 - 3600, ["--web.enable-remote-write-receiver"]
    samples = [(start + second, 5) for second in range(0, 3000, 5)]
    with prometheus("{}", *flags, "--storage.remote.read-sample-limit=50") as source:
        assert remote_write(source, ({"__name__": "limited"}, samples)).is_success
        arguments = "--prometheus", source.url, "--url", service.url, "--since", "2d"
        result = run_tocsin("backfill", "limited", *arguments)
    assert "sent 600 samples" in result.stdout, result.stderr
    assert list(observed(service, "limited").values()) == [5] * 50
