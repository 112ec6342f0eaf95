"""Uses all of `tocsin.Client`, as a user's program would. A released package runs it."""

import sys
from datetime import UTC, datetime

import pytest

import tocsin

HOUR = 3600


def main(stream):
    with tocsin.Client(retry_seconds=30) as client:
        changes = client.follow()
        assert client.status(stream) is None
        created = client.configure(stream, detector="mmpp", interval="1h", labels={"team": "shop"})
        assert (created["state"], created["settings"]["interval"]) == ("warming_up", "1h")

        usual = [20, 25, 18, 22] * 25
        history = [{"stream": stream, "time": 0, "series": usual}]
        assert client.send(history, history=True, wait=True) == 100
        client.observe(stream, time=datetime.fromtimestamp(100 * HOUR, UTC), count=21)
        client.observe(stream, time=101 * HOUR, series=[900] * 3)
        client.flush()
        assert client.send([{"stream": stream, "time": 104 * HOUR, "series": usual}], wait=True)
        assert client.status(stream)["observations"] == 204

        [alarm] = client.alarms(stream=stream, state="resolved", since=100 * HOUR)
        assert isinstance(alarm, tocsin.Alarm)
        assert (alarm.direction, alarm.labels) == ("up", {"team": "shop"})
        ours = ((cursor, each) for cursor, each in changes if each.id == alarm.id)
        cursor, first = next(ours)
        assert first.state == "firing"
        assert next(x for _, x in client.follow(cursor) if x.id == alarm.id).state == "resolved"

        bad = {"stream": stream, "count": -1}
        with pytest.raises(tocsin.RefusedError) as refusal:
            client.send([bad])
        assert (refusal.value.status, [row for row, _ in refusal.value.rows]) == (422, [bad])

        client.observe(stream, time=204 * HOUR, count=-1)
        client.observe(f"{stream} edges", time=0, source="a", target="b", layer="cc")
        client.observe(f"{stream} vector", time=0, values={"in": 1, "out": 2})
        with pytest.raises(tocsin.RefusedError, match="negative"):
            client.flush()
        assert client.status(f"{stream} edges")["settings"]["detector"] == "mzip_sbm"
        assert client.status(f"{stream} vector")["settings"]["detector"] == "scann"

    with (
        tocsin.Client(token="not-the-token") as other,
        pytest.raises(tocsin.TocsinError) as refusal,
    ):
        other.status(stream)
    assert refusal.value.status == 401


if __name__ == "__main__":
    main(sys.argv[1])
    print(tocsin.__file__)
