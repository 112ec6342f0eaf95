"""How normal counts scatter and wander about the baseline, from sums of their errors.

A count's variance about its rate is unit * rate + white * rate^2, and the logarithm of the rate has
an AR(1) wander. The differences of neighbouring errors give the first two by regression, and the
products of errors with earlier ones give the wander.
"""

import math

import numpy as np

from tocsin_detectors.arrays import Record, Records
from tocsin_detectors.baseline.memory import median_of
from tocsin_detectors.compiled import kernel
from tocsin_detectors.durations import HOUR
from tocsin_detectors.policy import episodes

LAW = np.dtype(
    [
        *((name, "<f8") for name in ("unit", "white", "wander")),
        ("memory", "<f8"),  # the wander's correlation from one bin to the next
        # More wander, for the baseline's own error: where it knows the shape, and where not.
        ("doubt", "<f8", 2),
        ("stay", "<f8"),  # the chain's chance of staying in an event
        ("sums", "<f8", 9),
        ("blocks", "<f8"),  # that it has seen with a known shape
    ]
)
# Weighted sums, where y is half the squared difference of two relative errors, and x is 1 / rate.
_ONE, _X, _XX, _Y, _XY = range(5)
# And of an error's products with the mean of the last three, and of the nine before those.
_PAIRS, _WITHIN, _NEAR, _FAR = range(5, 9)

# The mean age of the sums, in blocks. A young baseline errs more, so that is soon forgotten.
_OLDEST, _OF_AGE, _FEWEST_BINS = 14, 0.25, 144
_TAMED = 3.5  # standard deviations
# Errors are cut off here in the products, or a few events would make all of the wander. The share
# of them that lies within it corrects for that.
_HUBER = 1.0
# Where the sums cannot tell them apart, `unit` is about 1 and `white` small, to within this much.
_PRIOR_UNIT, _PRIOR_WHITE = 0.5, 0.5
_DOUBT, _YOUNG_DOUBT, _MOST_DOUBT = 0.5, 1.0, 0.3**2  # The first two are shares of the variance.
_LEAST_YOUNG = 0.05**2  # as a day that has not been seen may bend anywhere
_HIDDEN = 4.0  # times the wander is added to that, as a young baseline follows most of it
# Wander of less than this share of the variance is left to the limits. Following it gains little,
# and hides events that start slowly.
_SLIGHT = 0.4
_MEMORIES = 0.6, 0.995


@kernel
def _guess(law: Record, notes: Records, width: int) -> None:
    """Poisson, plus the scatter that neighbouring bins show beyond that."""
    steps, count, last, total = np.empty(64, np.float32), 0, -1.0, 0.0
    for note in notes:
        if note.seen.action == episodes.NORMAL and count < len(steps):
            steps[count] = abs(math.log((note.own.count + 0.5) / (last + 0.5)))
            count, last, total = count + (last >= 0), note.own.count, total + note.own.count
    law.white = max(median_of(steps, count) ** 2 - count / (total + 1), 0.0)
    # An event is expected to last about an hour.
    law.unit, law.memory, law.stay = 1.0, 0.9, 1 - 1 / min(max(HOUR / width, 3), 30)


@kernel
def _add(law: Record, notes: Records, usual: float) -> None:
    """Each bin counts by its precision, over that of one at the `usual` rate."""
    sums, relative, errors = law.sums, law.white + law.wander, np.zeros(16)
    run, near, far, last, last_rate, unit = 0, 0.0, 0.0, 0.0, 0.0, max(law.unit, 1.0)
    for note in notes:
        if note.seen.action != episodes.NORMAL or not note.own.is_plain:
            last_rate = 0.0
            continue
        rate, error = note.own.rate, note.own.count / note.own.rate - 1
        if last_rate:
            both = 2 / (1 / rate + 1 / last_rate)
            variance = law.unit / both + law.white + law.wander * (1 - law.memory)
            most = _TAMED * math.sqrt(variance) + law.unit / both
            # Quiet hours scatter in ways of their own, which the baseline knows, and count less.
            weight = (unit / usual + law.white) / (unit / both + law.white)
            weight, square = (
                weight**2 * both / (both + usual),
                min((error - last) ** 2 / 2, most**2),
            )
            sums[_ONE] += weight
            sums[_X] += weight / both
            sums[_XX] += weight / both**2
            sums[_Y] += weight * square
            sums[_XY] += weight * square / both
        last, last_rate = error, rate

        precision = (unit / usual + relative) / (unit / rate + relative)
        precision *= math.sqrt(rate / (rate + usual))
        most = _HUBER * math.sqrt(law.unit / rate + relative) + law.unit / rate
        is_within, error = abs(error) < most, precision * min(max(error, -most), most)
        if run >= 12:
            sums[_PAIRS] += precision**2
            sums[_WITHIN] += precision**2 * is_within
            sums[_NEAR] += error * near / 3
            sums[_FAR] += error * far / 9
        errors[run % 16] = error
        near += error - errors[(run - 3) % 16]
        far += errors[(run - 3) % 16] - errors[(run - 12) % 16]
        run += 1


@kernel
def _solve(law: Record, usual: float) -> None:
    sums, variance = law.sums, law.unit / usual + law.white + law.wander * (1 - law.memory)
    one = sums[_ONE] + 2 * (variance / (_PRIOR_WHITE + law.white)) ** 2
    pull = 2 * (variance / _PRIOR_UNIT / max(law.unit, 1.0)) ** 2
    xx, xy = sums[_XX] + pull, sums[_XY] + pull
    # Rounding hides a smaller part of the rates' variance.
    unit = (xy - sums[_X] * sums[_Y] / one) / max(xx - sums[_X] ** 2 / one, 1e-12 * xx)
    unit = max(min(max(unit, 1.0), (sums[_Y] + pull / usual) / (sums[_X] + pull / usual)), 1e-3)
    relative = max((sums[_Y] - unit * sums[_X]) / one, 0.0)
    variance, pairs = unit / usual + relative, (sums[_WITHIN] + 1) ** 2 / (sums[_PAIRS] + 1)
    near, error = max(sums[_NEAR] / pairs, 0.0), variance / math.sqrt(pairs)
    memory = max((sums[_FAR] / pairs + error / 2) / (near + error), 0.0) ** (1 / 6)
    # The wander's steps are a part of what neighbouring bins differ by.
    memory = max(memory, 1 - (relative + variance / 4) / near) if near else memory
    law.memory = min(max(memory, _MEMORIES[0]), _MEMORIES[1])
    law.wander = min(near / law.memory**2, 1.0)
    law.unit, law.white = unit, max(relative - law.wander * (1 - law.memory), 0.0)
    law.wander *= law.wander**2 / (law.wander**2 + (_SLIGHT * variance) ** 2 + 1e-300)
    variance += _HIDDEN * law.wander
    law.doubt[0] = min(_DOUBT * variance, _MOST_DOUBT) / (1 + law.blocks)
    law.doubt[1] = min(_YOUNG_DOUBT * variance + _LEAST_YOUNG, _MOST_DOUBT)


@kernel
def learn_laws(typicals: Records, profiles: Records, parts: Records, notes: Records) -> None:
    for part in parts:
        law, profile = typicals[part.row].law, profiles[part.row]
        own = notes[max(part.start, part.change + 1) : part.stop]
        total, count, known = 0.0, 0, 0
        for note in own:
            if note.seen.action == episodes.NORMAL:
                total, count = total + note.own.level, count + 1
                known += not note.own.is_young
        if not law.sums[_ONE]:
            _guess(law, own, profile.width)
        kept = math.exp(
            -count / max(profile.block, _FEWEST_BINS) / min(2 + _OF_AGE * law.blocks, _OLDEST)
        )
        kept /= 1 + 9 * (part.change >= 0)
        for at in range(len(law.sums)):
            law.sums[at] *= kept
        law.blocks += known / profile.block
        if count:
            _add(law, own, total / count)
            _solve(law, total / count)
