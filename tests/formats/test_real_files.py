import numpy as np
import pytest

from tests.formats.reading import keyed, problems_of, read, times_of


def test_dodgers(data_dir):
    reading = read((data_dir / "dodgers/Dodgers.data").read_bytes(), missing=("-1",))
    found = reading.observations
    assert (len(found.value), found.shapes, reading.interval) == (50_400, ["count"], "5m")
    assert np.isnan(found.value).sum() == 2903
    assert times_of(reading)[0] == "2005-04-10T00:00:00Z"


def test_nab(data_dir):
    paths = list(data_dir.glob("nab/*/*.csv"))
    assert paths
    for path in paths:
        reading = read(path.read_bytes())
        expected = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
        assert reading.observations.value[reading.observations.row.argsort()].tolist() == [
            *expected
        ]
        assert reading.interval in ("5m", "10m", "30m", "1h")


def test_calit2(data_dir):
    reading = read((data_dir / "calit2/CalIt2.data").read_bytes())
    assert (reading.observations.names, reading.interval) == (["7", "9"], "30m")
    assert np.bincount(reading.observations.stream).tolist() == [5040, 5040]


def test_melbourne_pedestrians(data_dir):
    reading = read((data_dir / "melbourne_pedestrians/pedestrians.csv").read_bytes())
    assert (reading.observations.shapes, reading.interval) == (["count"] * 4, "1h")
    assert (times_of(reading)[0], problems_of(reading)) == ("2014-12-31T13:00:00Z", {})


def test_capital_bikeshare(data_dir):
    reading = read((data_dir / "capital_bikeshare/hour.csv").read_bytes())
    assert (reading.observations.value.sum(), reading.interval) == (3_292_679, "1h")
    assert times_of(reading)[-1] == "2012-12-31T23:00:00Z"


@pytest.mark.parametrize(("layer", "first"), [(None, None), ("type", "to")])
def test_enron(data_dir, layer, first):
    reading = read((data_dir / "enron/emails.csv").read_bytes(), layer=layer)
    found = reading.observations
    assert (found.value.sum(), found.shapes, reading.interval) == (125_409, ["edge"], "1w")
    assert (len(found.links.names), reading.events) == (187 if layer else 184, True)
    assert keyed(found)[0] == ("24", "153", None, first, 1)


def test_bikeshare(data_dir):
    data = (data_dir / "bikeshare/trips.csv").read_bytes()
    reading = read(data, source="start_terminal", target="end_terminal")
    found = reading.observations
    assert (found.value.sum(), len(found.links.names), reading.interval) == (326_339, 70, "6h")
    assert keyed(found)[0] == ("58", "65", None, None, 1)
