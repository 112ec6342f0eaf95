"""Short ways to read a text as a file and to look at the result."""

from tocsin.domain.times import format_time
from tocsin.formats.files.reading import Columns, Needs, read_file


def read(content, timezone="UTC", needs=None, **flags):
    data = content.encode() if isinstance(content, str) else content
    return read_file(
        data, name="file", columns=Columns(**flags), timezone=timezone, needs=needs or Needs()
    )


def times_of(reading):
    return [format_time(time) for time in reading.observations.time]


def series_of(reading):
    """Each stream's numbers in time order, with None for no reading."""
    found = reading.observations
    return {
        name: [value if value == value else None for value in found.value[found.stream == at]]
        for at, name in enumerate(found.names)
    }


def problems_of(reading):
    return {problem.row: problem.cause for problem in reading.observations.problems}


def keyed(found):
    """Each number after its source, target, via and layer, with None for what is absent."""
    names = [*found.links.names, None]
    return [
        (*(names[at] for at in key), value if value == value else None)
        for key, value in zip(found.links.keys.tolist(), found.value.tolist(), strict=True)
    ]


def features_of(found):
    """Each number after its feature's name."""
    assert all(key[:3] == (None,) * 3 for key in keyed(found))
    return [key[3:] for key in keyed(found)]
