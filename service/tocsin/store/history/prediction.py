"""Rounded rows as their departures from what the row before predicts, which are mostly small."""

import math

import numpy as np

from tocsin.store.history.rounding import (
    ABOVE,
    BELOW,
    EXACT,
    EXPECTED,
    GAMMA,
    LARGEST_WHOLE,
    OBSERVED,
    OF,
    P_VALUE,
    SCORE,
    STEP,
    WIDTH,
    steps_in,
    value_of,
)
from tocsin_detectors.arrays import Ints
from tocsin_detectors.compiled import kernel

# Departures have one more column: the decimals of the observed value, or one of these two.
# It stands before OF's, which format 1 did not have.
_FORM, _OF, COLUMNS = OF, OF + 1, WIDTH + 1
_MISSING, _BITS = -1, -2
_TENS = np.array([float(10**decimals) for decimals in range(10)])
_NAN = int(np.array(np.nan).view(np.int64))
_BEFORE_FIRST = np.zeros(WIDTH, np.int64)
_BEFORE_FIRST[[EXPECTED, BELOW, ABOVE, P_VALUE, GAMMA]] = _NAN


@kernel
def _rescaled(steps: int, before: int, step: int) -> int:
    """A part of the band in the row before, in this row's steps."""
    if before == step:
        return steps
    if step == EXACT:
        return _NAN
    return 0 if before == EXACT else steps_in(value_of(steps, before), step)


@kernel
def _predict_observed(expected: int, step: int, last: float, form: int) -> int:
    guess = last if step == EXACT else value_of(expected, step)
    if form == _BITS:
        return int(np.float64(guess).view(np.int64))
    scaled = guess * _TENS[form]
    return int(np.rint(scaled)) if abs(scaled) < LARGEST_WHOLE else 0


@kernel
def _form_of(value: float, usual: int) -> int:
    """The usual decimals if they spell it exactly, else the fewest more that do."""
    if math.isnan(value):
        return _MISSING
    for decimals in range(usual, len(_TENS)):
        whole = np.rint(value * _TENS[decimals])
        exact = abs(whole) < LARGEST_WHOLE and whole / _TENS[decimals] == value
        if exact and (whole != 0 or math.copysign(1, value) > 0):
            return decimals
    return _BITS


@kernel
def to_departures(rows: Ints, first: int, stop: int, departures: Ints) -> None:
    last, usual, last_form, before = 0.0, 0, 0, _BEFORE_FIRST.copy()
    for at in range(first, stop):
        for column in range(EXPECTED, ABOVE + 1):
            before[column] = _rescaled(before[column], before[STEP], rows[at, STEP])
        for column in range(WIDTH):
            departures[at, column] = rows[at, column] - before[column]
            before[column] = rows[at, column]
        before[SCORE], departures[at, _OF] = 0, departures[at, OF]
        value = np.int64(rows[at, OBSERVED]).view(np.float64)
        form = _form_of(value, usual)
        departures[at, _FORM], departures[at, OBSERVED] = form - last_form, 0
        if form != _MISSING:
            whole = rows[at, OBSERVED] if form == _BITS else int(np.rint(value * _TENS[form]))
            guess = _predict_observed(rows[at, EXPECTED], rows[at, STEP], last, form)
            departures[at, OBSERVED], last = whole - guess, value
        usual, last_form = max(usual, form), form


@kernel
def from_departures(departures: Ints, first: int, stop: int, rows: Ints) -> None:
    last, form, before = 0.0, 0, _BEFORE_FIRST.copy()
    for at in range(first, stop):
        step = before[STEP] + departures[at, STEP]
        for column in range(EXPECTED, ABOVE + 1):
            before[column] = _rescaled(before[column], before[STEP], step)
        for column in range(OF):
            rows[at, column] = before[column] = before[column] + departures[at, column]
        rows[at, OF] = before[OF] = before[OF] + departures[at, _OF]
        before[SCORE] = 0  # One score says little about the next.
        form += departures[at, _FORM]
        if form == _MISSING:
            rows[at, OBSERVED] = _NAN
            continue
        guess = _predict_observed(rows[at, EXPECTED], rows[at, STEP], last, form)
        whole = departures[at, OBSERVED] + guess
        last = np.int64(whole).view(np.float64) if form == _BITS else whole / _TENS[form]
        rows[at, OBSERVED] = np.float64(last).view(np.int64)
