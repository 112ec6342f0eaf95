"""Notices features that stop or arrive, and judges a new one alone until a model takes it over."""

import math

import numpy as np

from tocsin_detectors.arrays import Bools, Floats, Ints, Record, Records
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import Model, Setup
from tocsin_detectors.durations import DAY
from tocsin_detectors.policy.rules import rules_of
from tocsin_detectors.scann.normal import FEWEST_READINGS

# One for each name that the stream has had lately, whether or not the model has it.
PRESENCE = np.dtype(
    [
        ("absent", "<i8"),  # bins with data since its last reading
        ("allowed", "<f8"),  # as many are a stop; infinite once that has been accepted
        ("longest", "<f8"),  # what is allowed when it reports again
        ("readings", "<i8"),
        ("is_known", "?"),  # its arrival is no news
        ("is_modelled", "?"),
        # The rest is for one that is not modelled.
        ("level", "<f8"),
        ("move", "<f8"),  # the mean size of its residuals
        ("record", "<f8"),  # and the largest
        ("away", "<i8"),  # readings in a row that were past its limit
    ]
)
STOPPED, ARRIVED, JUMPED = 1, 2, 3

_INCIDENTS = 2  # so many past stops or arrivals are not yet the stream's way
_MARGIN = 3.0  # times the longest absence that is
_RUN_IN = 0.125  # the share of a history in which a first reading is no arrival
_SPORADIC = 0.5  # a sender with a feature this rare leaves out what it has not counted
# A model takes a feature that has been there for this long, or for half of the history.
_ESTABLISHED = 7 * DAY
# A new feature's level is quick, as nothing is known of its day. Its limit is this many mean
# residuals, which is six deviations, and more while it is young. It also clears the record.
_MEMORY, _LIMIT, _ABOVE_RECORD, _JUDGED_FROM = 4, 7.5, 1.5, 2 * FEWEST_READINGS
_STEADIEST = 0.002  # of its level


def established(present: Bools, index: Ints, setup: Setup) -> Bools:
    """Which features of a history a model should take."""
    since = index[-1] + 1 - index[present.argmax(axis=0)]
    is_old = since >= min(setup.grid.bins_in(_ESTABLISHED), (index[-1] + 1 - index[0]) / 2)
    is_common = present.sum(axis=0) >= FEWEST_READINGS
    kept: Bools = is_common & is_old if (is_common & is_old).any() else is_common
    return kept


def fit_presence(names: list[str], present: Bools, setup: Setup) -> Model:
    """From which features each bin with data had."""
    table, first = np.zeros((2, len(names)), PRESENCE), present.argmax(axis=0)
    opening, closing = table
    patience, shares = int(rules_of(setup)["patience"][0]), np.ones(len(names))
    for at, column in enumerate(present.T):
        rows = np.flatnonzero(column)
        runs = np.sort(np.append(np.diff(rows) - 1, np.zeros(_INCIDENTS + 1)))
        is_watched = len(rows) >= 2 * FEWEST_READINGS
        longest = runs[-1] if runs[-1 - _INCIDENTS] else 0
        table["longest"][:, at] = patience + _MARGIN * longest if is_watched else np.inf
        closing["absent"][at] = len(column) - 1 - rows[-1]
        shares[at] = len(rows) / (len(column) - rows[0] - closing["absent"][at])
    opening["allowed"], opening["is_known"] = np.inf, first <= _RUN_IN * len(present)
    is_gone = closing["absent"] >= closing["longest"]
    closing["allowed"], closing["is_known"] = np.where(is_gone, np.inf, closing["longest"]), True
    is_rare = len(np.unique(first[~opening["is_known"]])) <= _INCIDENTS
    return {
        "names": np.array(names),
        "presence": table,
        "arrivals_are_news": np.array(is_rare and shares.min() > _SPORADIC),
    }


@kernel
def notices(table: Records, values: Floats, is_news: bool, fills: bool, settle: int) -> Ints:
    """What each bin shows of each name, or 0. It updates `table` in place.

    If the stream `fills` its gaps with zeros, nothing stops, and a name arrives when it leaves 0.
    """
    found = np.zeros(values.shape, np.int64)
    for row in range(len(values)):
        absent = 0
        for at in range(len(table)):
            absent += math.isnan(values[row, at])
        if absent == len(table):
            continue
        for at in range(len(table)):
            name, value = table[at], values[row, at]
            if not name.is_known and (math.isnan(value) or (fills and value == 0)):
                continue
            if math.isnan(value):
                name.absent += 1
                found[row, at] = STOPPED * (name.absent >= name.allowed)
                continue
            found[row, at] = ARRIVED * (is_news and not name.is_known)
            name.absent = name.absent + 1 if fills and value == 0 else 0
            name.allowed, name.is_known = name.longest, True
            if name.is_modelled:
                continue
            size = abs(value - name.level)
            limit = _LIMIT * (1 + FEWEST_READINGS / max(name.readings, 1))
            limit *= max(name.move, _STEADIEST * abs(name.level))
            is_far = size > max(limit, _ABOVE_RECORD * name.record)
            if is_far and name.readings >= _JUDGED_FROM and name.away < settle:
                found[row, at], name.away = JUMPED, name.away + 1
                continue
            if name.away and not is_far:  # The same spike again is no news.
                name.record *= _ABOVE_RECORD
            if name.away >= settle or not name.readings:
                name.level = value
            else:
                name.level += (value - name.level) / _MEMORY
                name.move += (size - name.move) / name.readings
                name.record = max(name.record, size)
            name.readings, name.away = name.readings + 1, 0
    return found


def unmodelled(count: int) -> Records:
    """Nothing is known of how often these report, so their absence says nothing."""
    table = np.zeros(count, PRESENCE)
    table["allowed"] = table["longest"] = np.inf
    return table


def accept(table: Records, values: Floats) -> None:
    """Make what a bin shows the normal."""
    table["allowed"][table["absent"] >= table["allowed"]] = np.inf
    is_away = (table["away"] > 0) & ~np.isnan(values)
    table["level"][is_away], table["away"][is_away] = values[is_away], 0


def deviations(name: Record, value: float) -> float:
    """Of a feature that is not modelled, from its level."""
    noise = max(name["move"], _STEADIEST * max(abs(name["level"]), abs(value)))
    return float((value - name["level"]) / noise / math.sqrt(math.pi / 2))
