"""A data folder of every format opens whole, and its streams go on.

`data_folder.py` says what a folder holds. One service opens it for all of these tests, and each
test that changes a stream has that stream to itself.
"""

import json
import tarfile
from dataclasses import dataclass
from functools import cached_property

import pytest

from tests.release.data_folder import (
    IN_THE_LOG,
    STORED,
    await_empty_log,
    rows_for,
    send_backlog,
    whole_picture,
)
from tests.release.fixture_files import FIXTURES
from tests.release.receiver import notifying_service
from tests.support.running import Running, eventually

ORDINARY = 30  # decisions
MOST_FALSE_ALARMS = 1  # in those, for which the budget is 0.15
MOST_MODELS = 4


@dataclass
class Opened:
    service: Running
    stored: dict  # what the API of the release that wrote the folder said of it
    found: dict  # what today's says, before any test has changed it

    @cached_property
    def streams(self):
        return by("name", self.stored["streams"])

    @cached_property
    def detectors(self):
        return [name for name, x in self.streams.items() if name == x["settings"]["detector"]]

    def new_alarms(self, stream):
        old = by("id", self.stored["alarms"])
        return [alarm for alarm in self.service.alarms(stream=stream) if alarm["id"] not in old]


@pytest.fixture(scope="module", params=sorted(FIXTURES.glob("*.tar.xz")), ids=lambda x: x.name)
def opened(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    with tarfile.open(request.param) as archive:
        archive.extractall(folder, filter="data")
    stored = json.loads((folder / "expected.json").read_text())
    with notifying_service(folder / "data") as service:
        await_empty_log(service)
        yield Opened(service, stored, whole_picture(service))


def by(key, items):
    return {item[key]: item for item in items}


def without(keys, item):
    return {key: value for key, value in item.items() if key not in keys}


def cut_to(stored, found):
    """`found` without the fields that have been added since `stored` was written."""
    if isinstance(stored, dict) and isinstance(found, dict):
        return {key: cut_to(stored[key], found[key]) for key in stored if key in found}
    if isinstance(stored, list) and isinstance(found, list) and len(stored) == len(found):
        return list(map(cut_to, stored, found))
    return found


def assert_kept(stored, found):
    assert cut_to(stored, found) == stored


def test_streams_keep_their_settings_and_status(opened):
    found = by("name", opened.found["streams"])
    assert found.keys() == opened.streams.keys()
    for name, stream in opened.streams.items():
        assert_kept(without({"model"}, stream), found[name])  # A migration may refit.


def test_history_is_kept(opened):
    def readings(series):
        return [(x["time"], x["observed"], x["score"] is not None) for x in series["bins"]]

    for name, series in opened.stored["series"].items():
        assert readings(opened.found["series"][name]) == readings(series), name


def test_models_are_kept(opened):
    for name, listed in opened.stored["models"].items():
        stored = by("version", listed["models"])
        found = by("version", opened.found["models"][name]["models"])
        assert not stored or max(stored) in found, name
        assert sorted(found) == sorted({*stored, *found})[-MOST_MODELS:], name
        for version in found.keys() & stored.keys():
            derived = {"active", "learned", "pictures", "summary"}
            assert_kept(without(derived, stored[version]), found[version])
            said = stored[version].get("summary") or found[version]["summary"] or ""
            assert said.startswith(found[version]["summary"] or ""), name
            assert found[version]["learned"], name


def test_alarms_and_their_feedback_are_kept(opened):
    assert_kept(by("id", opened.stored["alarms"]), by("id", opened.found["alarms"]))
    for alarm in opened.stored["alarms"]:
        assert opened.service.http.get(f"/v1/alarms/{alarm['id']}").status_code == 200


def test_a_cursor_keeps_its_place(opened):
    service, stored = opened.service, opened.stored["events"]
    events, count = service.events()["events"], len(stored["events"])
    assert_kept(stored["events"], events[:count])
    assert_kept(stored["events"][-1], service.events(int(stored["next"]) - 1)["events"][0])
    assert service.events(stored["next"])["events"] == events[count:]


def test_the_log_is_consumed_once(opened):
    assert opened.found["accepted"] == opened.stored["accepted"]
    for detector in opened.detectors:
        name = f"backlog/{detector}"
        counts = {key: opened.streams[name][key] for key in ("observations", "late", "newest")}
        assert_kept(counts, by("name", opened.found["streams"])[name])

    # Its sender never learned whether the request was stored, and tries it again.
    before = opened.service.metric("observations_accepted_total")
    send_backlog(opened.service, opened.stored["backlog"])
    assert opened.service.metric("observations_accepted_total") == before


@pytest.mark.parametrize("prefix", ["", "backlog/"], ids=["firing", "quiet"])
def test_streams_go_on_being_judged(opened, prefix):
    service, first = opened.service, STORED + IN_THE_LOG
    for detector in opened.detectors:
        name, event = prefix + detector, range(first + ORDINARY, first + ORDINARY + 3)
        service.post(rows_for(name, detector, first, event.start))
        last_stored = opened.stored["series"][name]["bins"][-1]["time"]
        bins = service.get(name, "/series", since=last_stored, limit=100_000)["bins"]
        assert len(bins) >= ORDINARY, name
        assert all(x["score"] is not None for x in bins), f"{name} warmed up again"
        assert len(opened.new_alarms(name)) <= MOST_FALSE_ALARMS, f"{name} raised a burst"
        firing = service.alarms(stream=name, state="firing")
        assert opened.streams[name]["alarm"] not in by("id", firing), f"{name} is stuck"

        # Louder than the stored events, to which a young stream may have got used.
        earlier = by("id", opened.new_alarms(name))
        service.post(rows_for(name, detector, event.start, event.stop, surge=event, louder=30))
        status = service.flush(name)
        assert (status["state"], status["late"]) == ("firing", 0), name
        assert (status["error"], status["refit_error"]) == (None, None), name
        assert status["alarm"] not in earlier, name

        # No schema lists an alarm's details, so the stored alarms stand for them.
        known = [set(x["details"]) for x in opened.stored["alarms"] if x["detector"] == detector]
        details = by("id", opened.new_alarms(name))[status["alarm"]]["details"]
        assert set.intersection(*known) <= details.keys(), name


def test_an_expected_event_still_raises_nothing(opened):
    service, again, larger = opened.service, range(120, 123), range(140, 143)
    service.post(rows_for("expected", "mmpp", STORED, again.stop, surge=again))
    assert service.flush("expected")["state"] == "watching"
    service.post(rows_for("expected", "mmpp", again.stop, larger.stop, surge=larger, louder=10))
    assert service.flush("expected")["state"] == "firing"


@pytest.mark.parametrize(
    ("stream", "types"),
    [("undelivered", ["alarm.firing", "alarm.resolved"]), ("delivered", ["alarm.resolved"])],
)
def test_a_notification_is_delivered_once(opened, stream, types):
    """A resolution goes after its alarm, so once it has come no more of that alarm can."""
    service, alarm = opened.service, opened.streams[stream]["alarm"]
    service.http.post(f"/v1/alarms/{alarm}/accept").raise_for_status()
    eventually(lambda: ("alarm.resolved", alarm) in service.receiver.about(stream))
    assert service.receiver.about(stream) == [(each, alarm) for each in types]


def test_a_silence_holds_until_it_is_ended(opened):
    service, [silence] = opened.service, opened.stored["silences"]
    assert_kept([silence], opened.found["silences"])
    eventually(lambda: service.receiver.about("undelivered"))
    assert service.receiver.about("silenced") == []

    service.http.delete(f"/v1/silences/{silence['id']}").raise_for_status()
    eventually(lambda: service.receiver.about("silenced"))
    [message] = [x for x in service.receiver.messages if x["data"]["stream"] == "silenced"]
    alarm = by("id", opened.stored["alarms"])[opened.streams["silenced"]["alarm"]]
    sent = {"type": "alarm.firing", "timestamp": alarm["raised"], "url": None, "data": alarm}
    assert_kept(sent, message)
