"""A column of numbers, with the separators and units that spreadsheets and dashboards add."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tocsin.domain.observations import MAX_MAGNITUDE
from tocsin.formats.cells.ambiguity import AmbiguityError
from tocsin.formats.quoting import quote
from tocsin_detectors.arrays import Floats

DecimalMark = Literal[".", ","]

# How common programs write that there is no reading, in lower case.
NO_READING = frozenset(
    ("", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none", "undefined")
)
_SPACERS = " '\u2019\u00a0\u202f\u2009"
_CURRENCIES = "$€£¥₹"


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    group = f"[{thousands}{_SPACERS}]"
    # The groups of two are India's lakhs and crores.
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+{group}\d{{3}}"
    pattern = rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    return re.compile(pattern, re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("", "", "," + _SPACERS),
    ",": str.maketrans(",", ".", "." + _SPACERS),
}
# The true minus sign, and the full-width digits and marks of East Asian keyboards.
_TO_ASCII = {0x2212: ord("-")} | {0xFEE0 + code: code for code in b"0123456789+-.,"}
_WITH_UNIT = re.compile(
    rf"(-?)([{_CURRENCIES}]?)\s?([-+]?[0-9.,{_SPACERS}]{{0,40}}[0-9])"
    rf"(\s?[%{_CURRENCIES}]|\s?°[CF]|\s[A-Za-zµ/]{{1,6}}|[mµn]?s|[kKMG]i?B?)?"
)


@dataclass(frozen=True)
class Numbers:
    values: Floats
    causes: dict[int, str]  # by position
    form: str  # how they were read, where that took a decision


def parse_number(text: str, decimal: DecimalMark) -> float | None:
    """
    >>> parse_number("1.234,5", ","), parse_number("1.234,5", ".")
    (1234.5, None)
    """
    return float(text.translate(_TO_PYTHON[decimal])) if _NUMBER[decimal].fullmatch(text) else None


def looks_like_number(cell: str) -> bool:
    digits, _ = _split_unit(cell)
    return any(pattern.fullmatch(digits) for pattern in _NUMBER.values())


def marker_values(missing: Sequence[str]) -> list[float]:
    """The markers that are numbers, so that -1 also stands for -1.0."""
    return [value for text in missing if (value := parse_number(text, ".")) is not None]


def settle_decimal(columns: Sequence[Sequence[str]], delimiter: str) -> DecimalMark:
    """Whether 1,234 is about one or over a thousand, from the cells that leave no doubt."""
    votes: Counter[DecimalMark] = Counter()
    doubtful: dict[str, int] = {}
    whole = False
    for cells in columns:
        if delimiter == "," and "," not in "".join(cells):
            votes["."] += any("." in cell for cell in cells)
            continue
        for at, cell in enumerate(cells):
            digits, _ = _split_unit(cell)
            point, comma = parse_number(digits, "."), parse_number(digits, ",")
            if point == comma:
                whole |= point is not None
            elif point is None or comma is None:
                votes["," if point is None else "."] += 1
            else:
                doubtful.setdefault(cell, at)
    if not doubtful or len(+votes) == 1:
        return "," if votes[","] > votes["."] else "."
    # Three places after a point on every number is a fixed precision, not a grouping. Semicolons
    # come from countries that group with points, so they leave the doubt.
    if not (+votes or whole or delimiter == ";" or any("," in cell for cell in doubtful)):
        return "."
    cell, at = next(iter(doubtful.items()))
    cause = f"{quote(cell)} could have a decimal mark or a thousands separator"
    raise AmbiguityError(at, cause, "--decimal . or --decimal ,", "write numbers like 1234.5")


def read_numbers(
    cells: Sequence[str], decimal: DecimalMark, missing: Sequence[str] = (), *, units: bool
) -> Numbers:
    """Cells that say that there is no reading, and bad cells, become NaN."""
    parsed: dict[str, float] = dict.fromkeys(cells, math.nan)
    parts = {
        cell: _split_unit(cell) if units else (cell, "")
        for cell in parsed
        if cell.lower() not in NO_READING and cell not in missing
    }
    markers = marker_values(missing)
    found = {cell: parse_number(digits, decimal) for cell, (digits, _) in parts.items()}
    with_unit = {cell: parts[cell][1] for cell in parts if found[cell] not in (None, 0, *markers)}
    unit = _common_unit(with_unit, cells)

    bad: dict[str, str] = {}
    for cell, value in found.items():
        if value is None or with_unit.get(cell, unit) != unit:
            bad[cell] = f"{quote(cell)} is not a number"
        elif value in markers:
            continue
        elif abs(value) > MAX_MAGNITUDE:
            bad[cell] = f"{quote(cell)} is beyond ±{MAX_MAGNITUDE:g}"
        else:
            parsed[cell] = value
    forms = ["decimal comma"] * (decimal == ",") + [f"in {unit}"] * bool(unit)
    return Numbers(
        values=np.fromiter(map(parsed.__getitem__, cells), np.float64, len(cells)),
        causes={at: bad[cell] for at, cell in enumerate(cells) if cell in bad},
        form=", ".join(forms),
    )


def _split_unit(cell: str) -> tuple[str, str]:
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    # Accountants bracket what is negative.
    if cell.startswith("(") and cell.endswith(")"):
        cell = f"-{cell[1:-1]}"
    if found := _WITH_UNIT.fullmatch(cell):
        sign, currency, digits, unit = found.groups("")
        return sign + digits, currency + unit.strip()
    return cell, ""


def _common_unit(units: dict[str, str], cells: Sequence[str]) -> str:
    """Dashboards scale each number by itself, as in 900 ms and 1.2 s, and round it too."""
    unit = Counter(units.values()).most_common(1)[0][0] if units else ""
    if unit and (other := next((cell for cell in units if units[cell] != unit), None)):
        cause = f"{quote(other)} is not in {unit} like the rest of its column"
        raise AmbiguityError(cells.index(other), cause, None, "export the numbers unformatted")
    return unit
