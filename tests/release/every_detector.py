"""Small streams for every detector, and a backup of them."""

from tempfile import TemporaryDirectory

from tests.support.networks import START, network_rows, scaled
from tests.support.running import run_tocsin, running_service
from tests.support.timeline import NETWORK_DETECTORS, poisson
from tocsin_detectors.registry import DETECTORS

HOUR, DAY = 3600, 86_400


def settings_of(detector):
    if detector == "gamma":
        return {"detector": detector, "interval": "1s", "options": {"window": 256}}
    return {"detector": detector, "interval": "1d"}


def rows_of(detector, first, stop, surge=(), louder=1):
    """Decisions `first` up to `stop`, with an event in those of `surge`."""
    if detector in NETWORK_DETECTORS:
        span = {"first": first, "surge": surge, "step": DAY, "name": detector}
        return [scaled(row, louder) for row in network_rows(detector, stop - first, first, **span)]
    bins, seconds = (256, 1) if detector == "gamma" else (1, DAY)
    counts = poisson(30, (stop - first, bins), seed=first)
    for decision in surge:
        counts[decision - first, : (bins + 1) // 2] *= 9 * louder
    time = START + first * bins * seconds
    if detector == "ratio":
        return [
            {"stream": detector, "time": time + at * DAY, "count": count, "of": 10_000}
            for at, count in enumerate(counts.ravel().tolist())
        ]
    return [{"stream": detector, "time": time, "series": counts.ravel().tolist()}]


def fill(service):
    for detector in DETECTORS:
        service.put(detector, **settings_of(detector), labels={"kind": detector})
        service.post(rows_of(detector, 0, 100, surge=range(70, 73)))


def picture(service, bins=20):
    """All that the API says about the data."""
    streams = service.http.get("/v1/streams").json()["streams"]
    return {
        "streams": streams,
        "series": {x["name"]: service.get(x["name"], "/series", limit=bins) for x in streams},
        "models": {x["name"]: service.get(x["name"], "/models") for x in streams},
        "alarms": service.alarms(),
        "events": service.events(),
    }


def make_backup(file):
    with TemporaryDirectory() as folder, running_service("--data-dir", folder) as running:
        fill(running)
        run_tocsin("backup", file, "--data-dir", folder, check=True)
