"""A column of numbers, with the separators and units that spreadsheets and dashboards add."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tocsin.domain.input.observations import MAX_MAGNITUDE
from tocsin.formats.cells.ambiguity import AmbiguityError
from tocsin.formats.quoting import quote
from tocsin_detectors.arrays import Floats

DecimalMark = Literal[".", ","]

# How common programs write that there is no reading, in lower case.
NO_READING = frozenset(
    ("", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none", "undefined")
)
# A formula that failed leaves no reading either.
FORMULA_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?|SPILL!|CALC!|ERROR!|WERT!|NV)")
_BYTES = {"B": 1.0, "kB": 1e3} | {
    f"{prefix}{binary}B": float(base**power)
    for power, prefix in enumerate("KMGTP", 1)
    for binary, base in (("", 1000), ("i", 1024))
}
# Dashboards scale each number by itself, as in 900 ms and 1.2 s.
_SCALES = (
    _BYTES,
    {f"{unit}/s": size for unit, size in _BYTES.items()},
    {"b/s": 1, "kb/s": 1e3, "Kb/s": 1e3, "Mb/s": 1e6, "Gb/s": 1e9},
    {"ns": 1e-9, "µs": 1e-6, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "mins": 60, "hour": 3600}
    | {"h": 3600, "hours": 3600},
    {"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "Bil": 1e9},
)
_SPACERS = " '\u2019\u00a0\u202f\u2009"
_WITH_POINT = "$£¥₹"  # Their countries group digits with commas.
_CURRENCIES = f"{_WITH_POINT}€"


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
    rf"(\s?[%{_CURRENCIES}]|\s?°[CF]|\s[A-Za-zµ/]{{1,6}}|[mµn]?s|[kKMGT]i?B?|B)?"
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
            digits, unit = _split_unit(cell)
            point, comma = parse_number(digits, "."), parse_number(digits, ",")
            if point == comma:
                whole |= point is not None
            elif point is None or comma is None:
                votes["," if point is None else "."] += 1
            elif unit.startswith(tuple(_WITH_POINT)):
                votes["."] += 1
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
    failed = {cell for cell in parsed if units and FORMULA_ERROR.fullmatch(cell)}
    parts = {
        cell: _split_unit(cell) if units else (cell, "")
        for cell in parsed
        if cell.lower() not in NO_READING and cell not in missing and cell not in failed
    }
    markers = marker_values(missing)
    found = {cell: parse_number(digits, decimal) for cell, (digits, _) in parts.items()}
    with_unit = {cell: parts[cell][1] for cell in parts if found[cell] not in (None, 0, *markers)}
    unit, factors = _common_unit(with_unit, cells)

    bad: dict[str, str] = {}
    for cell, value in found.items():
        if value is None or (factor := factors.get(with_unit.get(cell, unit))) is None:
            bad[cell] = f"{quote(cell)} is not a number"
        elif value in markers:
            continue
        elif abs(value := value * factor) > MAX_MAGNITUDE:
            bad[cell] = f"{quote(cell)} is beyond ±{MAX_MAGNITUDE:g}"
        else:
            parsed[cell] = value
    forms = ["decimal comma"] * (decimal == ",") + [f"in {unit}"] * bool(unit)
    if others := sorted({*with_unit.values()} & factors.keys() - {unit}):
        forms.append(f"converted from {' and '.join(each or 'ones' for each in others)}")
    forms += [f"{min(failed)} is no reading"] if failed else []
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


def _common_unit(units: dict[str, str], cells: Sequence[str]) -> tuple[str, dict[str, float]]:
    """The unit of most cells, and what those in other units are multiplied by."""
    unit = Counter(units.values()).most_common(1)[0][0] if units else ""
    scale = next((each for each in _SCALES if unit in each), {unit: 1})
    if unit and (other := next((cell for cell in units if units[cell] not in scale), None)):
        cause = f"{quote(other)} is not in {unit} like the rest of its column"
        raise AmbiguityError(cells.index(other), cause, None, "export the numbers unformatted")
    unit = "" if "" in scale and "" in units.values() else unit
    return unit, {each: size / scale[unit] for each, size in scale.items()}
