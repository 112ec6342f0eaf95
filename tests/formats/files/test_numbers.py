import pytest

from tests.support.file_reading import problems_of, read, series_of
from tocsin.domain.errors import InputError


def read_cells(cells, delimiter=",", **flags):
    rows = [f'2026-01-{day:02}{delimiter}"{cell}"' for day, cell in enumerate(cells, 1)]
    return read("\n".join([f"time{delimiter}value", *rows]), **flags)


@pytest.mark.parametrize(
    ("cells", "delimiter", "expected"),
    [
        (["1.234", "5"], ",", [1.234, 5]),
        (["1.234", "5.000"], "\t", [1.234, 5]),
        (["1,234", "2.5"], ",", [1234, 2.5]),
        (["1,234", "2,5"], ",", [1.234, 2.5]),
        (["1.234", "1.234.567"], ";", [1234, 1234567]),
        (["1.234", "0.125"], ";", [1.234, 0.125]),
        (["1\u202f234,5", "1'000"], ";", [1234.5, 1000]),
        (["12,34,567", "1E+3", ".5"], ",", [1234567, 1000, 0.5]),
        (["\u22123", "(4.5)", "\uff11\uff12"], ",", [-3, -4.5, 12]),
        (["$1,200.50", "-$3"], ",", [1200.5, -3]),
        (["$1,217", "$980"], ",", [1217, 980]),
        (["900 MiB", "950 MiB", "1.5 GiB"], ",", [900, 950, 1536]),
        (["900 ms", "950 ms", "1.2 s"], ",", [900, 950, 1200]),
        (["1.5 K", "2.5 K", "980"], ",", [1500, 2500, 980]),
        (["#DIV/0!", "7"], ",", [None, 7]),
        (["", "N/A", "null", "NaN", "7"], ",", [None, None, None, None, 7]),
    ],
)
def test_spellings(cells, delimiter, expected):
    reading = read_cells(cells, delimiter)
    assert (series_of(reading), problems_of(reading)) == ({"file": expected}, {})


@pytest.mark.parametrize(
    ("cell", "delimiter", "point", "comma"),
    [("1,200", ",", 1200, 1.2), ("1.200", ";", 1.2, 1200), ("1.200", "\t", 1.2, 1200)],
)
def test_an_open_separator_is_asked_about(cell, delimiter, point, comma):
    with pytest.raises(InputError, match=f'line 3: "{cell}" could have .* --decimal'):
        read_cells(["980", cell], delimiter)
    assert series_of(read_cells([cell], delimiter, decimal=".")) == {"file": [point]}
    assert series_of(read_cells([cell], delimiter, decimal=",")) == {"file": [comma]}


@pytest.mark.parametrize("cell", ["1,5", "1_000", "1e21", "inf", "#WHAT", "1.2 kg", "1 2"])
def test_an_odd_cell_is_a_bad_row(cell):
    reading = read_cells(["1.5", "2.5", cell])
    assert series_of(reading) == {"file": [1.5, 2.5]}
    assert cell in problems_of(reading)[4]


def test_mixed_units_are_refused():
    with pytest.raises(InputError, match=r'line 4: "1.2 kg" is not in ms .* unformatted'):
        read_cells(["900 ms", "950 ms", "1.2 kg"])
