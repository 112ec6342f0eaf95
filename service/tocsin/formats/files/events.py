"""A table with one row for each event: its rows are counted, and its measurements averaged."""

import re
from collections.abc import Sequence

import numpy as np

from tocsin.formats.cells.kinds import sample, words_of
from tocsin.formats.cells.numbers import parse_number
from tocsin.formats.files.spacing import is_regular
from tocsin.formats.tables.table import Table
from tocsin_detectors.arrays import Ints

_CODES = re.compile(
    "id|uid|uuid|code|status|zip|zipcode|postcode|postal|plz|port|sku|phone|pin|key|version|type"
)
# A heading that ends so names a thing, and one that goes on may count such things.
_THINGS = re.compile("customer|user|account|order|store|product|invoice|session|number|no|nr|year")
_OF_ONE_EVENT = re.compile("latency|duration|elapsed|took|delay|wait|rtt|response|ms|millis")
_MEASURES = re.compile(
    f"{_OF_ONE_EVENT.pattern}|time|seconds|secs?|bytes|size|length|amount|price|cost|total|qty"
    "|quantity|weight|distance|score|pkts|packets"
)
_FEWEST_EVENTS, _SHORTEST_CODE = 20, 3


def _has(words: Sequence[str], kind: re.Pattern[str]) -> bool:
    return any(map(kind.fullmatch, words))


def _is_headed_as_code(heading: str) -> bool:
    words = words_of(heading)
    return _has(words, _CODES) or _has(words[-1:], _THINGS)


def is_code(table: Table, column: int) -> bool:
    """Whether its numbers stand for things, so that their mean says nothing."""
    heading, cells = table.headings[column], sample(table.columns[column])
    numbers = [x for cell in cells if (x := parse_number(cell, ".")) is not None]
    if not (numbers and all(x >= 0 and x.is_integer() for x in numbers)):
        return False
    if _is_headed_as_code(heading) or any(re.match("0[0-9]", each) for each in cells):
        return True
    lengths = {len(f"{each:.0f}") for each in numbers}
    is_uniform = len(lengths) == 1 and min(lengths) >= _SHORTEST_CODE
    return is_uniform and not _has(words_of(heading), _MEASURES)


def holds_events(table: Table, times: Ints, by: int | None, others: Sequence[int]) -> bool:
    """Whether rows come at no steady pace, and the `others` columns describe single events."""
    if table.is_log:
        return True
    if len(times) < _FEWEST_EVENTS or not any(_describes_events(table, at) for at in others):
        return False
    streams = np.zeros(len(times), np.int64)
    if by is not None:
        streams = np.unique(table.columns[by], return_inverse=True)[1]
    return not is_regular(times, streams)


def _describes_events(table: Table, column: int) -> bool:
    heading, cells = table.headings[column], set(sample(table.columns[column]))
    is_text = sum(not any(map(str.isdigit, each[:2])) for each in cells if each) > len(cells) / 2
    is_telling = _is_headed_as_code(heading) or _has(words_of(heading), _OF_ONE_EVENT)
    return len(cells) > 1 and (is_text or is_telling)
