import numpy as np
import pytest

from tests.support.file_reading import keyed, problems_of, read, times_of
from tocsin.formats.files.matrix import read_matrix
from tocsin.formats.files.reading import Columns, Needs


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
    assert (found.value.sum(), found.shapes, reading.interval) == (125_235, ["edge"], "1w")
    assert any("173 more: its time, 1979-" in each for each in reading.notes)
    assert (len(found.links.names), reading.events) == (187 if layer else 184, True)
    assert keyed(found)[0] == ("114", "169", None, first, 1)


def test_bikeshare(data_dir):
    data = (data_dir / "bikeshare/trips.csv").read_bytes()
    reading = read(data, source="start_terminal", target="end_terminal")
    found = reading.observations
    assert (found.value.sum(), len(found.links.names), reading.interval) == (326_339, 70, "6h")
    assert keyed(found)[0] == ("58", "65", None, None, 1)


def test_bellcore(data_dir):
    data = (data_dir / "bellcore_aug89/timestamps.csv").read_bytes()
    reading = read(data, needs=Needs(fewest_bins=128 * 2048))
    found = reading.observations
    assert (found.value.sum(), found.time[0], reading.interval) == (1_000_000, 1340, "10ms")


@pytest.mark.parametrize(
    ("path", "size", "first"),
    [
        ("dodgers/Dodgers.events", 81, "2005-04-12T13:10:00Z"),
        ("calit2/CalIt2.events", 30, "2005-07-26T11:00:00Z"),
    ],
)
def test_lists_of_events(data_dir, path, size, first):
    reading = read((data_dir / path).read_bytes())
    assert (len(reading.observations.value), times_of(reading)[0]) == (size, first)
    assert problems_of(reading) == {}


@pytest.mark.parametrize("pattern", ["odds/*.csv", "gvhd/*.csv", "abilene/AbileneTM"])
def test_tables_with_no_times(data_dir, pattern):
    paths = list(data_dir.glob(pattern))
    assert paths
    for path in paths:
        layout = {"delimiter": ",", "skiprows": 1} if path.suffix else {}
        matrix = read_matrix(path.read_bytes(), [], Columns())
        np.testing.assert_array_equal(matrix.values, np.loadtxt(path, **layout))
