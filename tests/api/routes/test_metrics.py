import subprocess
import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.deployments import program
from tests.support.running import eventually, running_service
from tests.support.timeline import poisson
from tocsin.client.remote import stream_path
from tocsin.domain.log.entries import Tick
from tocsin.domain.settings.streams import SettingsChange, resolve_settings
from tocsin.store.partition.catalog import Catalog
from tocsin.store.partition.log import Log
from tocsin.store.partition.streams import Streams
from tocsin.store.redis.connection import connect
from tocsin.store.status.selection import Selection
from tocsin.store.status.totals import lag_seconds

START = 1_767_571_200
COLUMNS = ("observed", "expected", "lower", "upper", "score")
AWKWARD = 'shown/a{b="c\\d", é="\\n"} 1 # HELP'
CONFIG = "max_metric_streams: 5\nmetric_streams: ['shown/*', 'spare/*']\npartitions: 4\n"


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("metrics")
    (folder / "tocsin.yaml").write_text(CONFIG)
    with running_service("--data-dir", folder / "data", "--config", folder / "tocsin.yaml") as it:
        yield it


@pytest.fixture
def service(capped):
    yield capped
    for stream in capped.http.get("/v1/streams").json()["streams"]:
        capped.http.delete(stream_path(stream["name"])).raise_for_status()


def exported(service):
    """Each stream's metrics, by their short names."""
    found = {}
    for family in text_string_to_metric_families(service.http.get("/metrics").text):
        for sample in family.samples:
            if "stream" in sample.labels:
                short = sample.name.removeprefix("tocsin_stream_")
                found.setdefault(sample.labels["stream"], {})[short] = sample.value
    return found


def send(service, name, first, series, **query):
    service.post({"stream": name, "time": START + 60 * first, "series": list(series)}, **query)


def assert_exports_bin(service, name, index, firing):
    service.flush(name)
    [latest] = service.get(name, "/series", limit=1)["bins"]
    assert exported(service)[name] == {
        **{column: latest[column] for column in COLUMNS if latest[column] is not None},
        "bin_end_timestamp_seconds": START + 60 * (index + 1),
        "firing": firing,
    }
    return exported(service)[name]


def test_a_stream_exports_its_latest_bin_through_its_life(service):
    counts = poisson(100, 400).tolist()
    service.put(AWKWARD)
    eventually(lambda: exported(service) == {AWKWARD: {"firing": 0}})

    send(service, AWKWARD, 0, counts[:10])
    warming = assert_exports_bin(service, AWKWARD, 9, firing=0)
    assert (warming["observed"], "expected" in warming) == (counts[9], False)

    send(service, AWKWARD, 10, counts[10:])
    watching = assert_exports_bin(service, AWKWARD, 399, firing=0)
    assert watching["lower"] < watching["expected"] < watching["upper"]

    send(service, AWKWARD, 400, [500] * 10)
    firing = assert_exports_bin(service, AWKWARD, 409, firing=1)
    assert (firing["observed"], firing["score"] > 0.5) == (500, True)

    check = [program("promtool"), "check", "metrics"]
    linted = subprocess.run(check, input=service.http.get("/metrics").content, capture_output=True)
    assert (linted.returncode, linted.stderr) == (0, b"")

    send(service, AWKWARD, 413, [500])  # This closes two empty bins.
    assert exported(service)[AWKWARD].keys() ^ firing.keys() == {"observed"}

    service.http.delete(stream_path(AWKWARD))
    assert exported(service) == {}


def test_neither_a_backfill_nor_a_compaction_hides_the_latest_bin(service):
    service.put("shown/buried")
    send(service, "shown/buried", 1000, [7, 8, 9])
    service.flush("shown/buried")
    # The first stays in the tail of the history, and the second has that tail compressed.
    for first, length in ((990, 10), (700, 290)):
        send(service, "shown/buried", first, poisson(20, length).tolist(), history="true")
        assert assert_exports_bin(service, "shown/buried", 1002, firing=0)["observed"] == 9


def test_earlier_patterns_and_then_earlier_names_fill_the_cap(service):
    spare = [f"spare/{number:02}" for number in range(30)]
    service.post([{"stream": name, "count": 1} for name in ("hidden", "shown/z", *spare[::-1])])
    assert sorted(exported(service)) == ["shown/z", *spare[:4]]
    assert (service.metric("streams"), service.metric("streams_omitted")) == (32, 26)

    service.http.delete(stream_path(spare[1]))
    assert sorted(exported(service)) == ["shown/z", spare[0], *spare[2:5]]
    assert service.metric("streams_omitted") == 25


@pytest.mark.anyio
async def test_the_reads_work_on_every_kind_of_store(any_store, monkeypatch):
    monkeypatch.setattr("tocsin.store.status.selection._NAMES_PER_READ", 3)
    names = [f"{kind}{number}" for kind in "abc" for number in range(10)]
    async with connect(any_store, 4) as connection:
        for name in names:
            settings = resolve_settings(SettingsChange(detector="mmpp"))
            await Catalog(connection).replace(name, None, settings)
        await Log(connection).append(0, Tick(1))
        assert await Selection(connection, ["c[12]", "*2", "b*"], 5).read() == (
            ["c1", "c2", "a2", "b2", "b0"],
            8,
        )
        assert await Selection(connection, ["*"], 0).read() == ([], 30)
        assert not any(each.state for each in await Streams(connection).committed(names))
        latest = await Streams(connection).latest(dict.fromkeys(names, 5), 1)
        assert [len(latest[name]) for name in names] == [0] * 30
        assert await lag_seconds(connection, 10**15, streams_wait=True) == 0


def test_lag_is_the_age_of_what_waits_for_either_kind_of_worker(redis_url):
    def role(name):
        return running_service("--role", name, "--redis-url", redis_url, listens=name == "api")

    def assert_lag_began_between(earliest, latest):
        asked = time.time()
        assert asked - latest - 0.01 <= api.metric("lag_seconds") <= time.time() - earliest + 0.01

    with role("api") as api:
        assert api.metric("lag_seconds") == 0
        before = time.time()
        # In each log, the rows come behind the entries that create their streams.
        api.post(
            [{"stream": f"new {n}", "time": START, "count": 1} for n in range(400)], wait="false"
        )
        after = time.time()
        time.sleep(0.2)
        send(api, "fitted", 0, poisson(100, 150).tolist(), wait="false")
        assert_lag_began_between(before, after)

        before = time.time()
        with role("detect"):
            eventually(lambda: api.metric("refits_queued") and not api.metric("backlog_entries"))
            after = time.time()
            time.sleep(0.2)
            assert_lag_began_between(before, after)
            with role("refit"):
                api.flush("fitted")
                assert api.metric("lag_seconds") == 0
