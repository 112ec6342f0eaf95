"""A stream's past bins and their verdicts."""

import numpy as np

from tocsin_detectors.arrays import Floats, Ints, Records

VERDICT_COLUMNS = ("expected", "lower", "upper", "score")
# The last two are kept if a detector's verdicts have them.
JUDGED_COLUMNS = (*VERDICT_COLUMNS, "p_value", "gamma")
COLUMNS = ("observed", *JUDGED_COLUMNS, "of")  # For a ratio, what is observed is the share.
HISTORY = np.dtype([("index", "<i8"), *((name, "<f8") for name in COLUMNS)])
# These stand in place of what was observed, in a record that another of its bin may follow. The
# first cancels the earlier records of the bin. The others join the next record's value to theirs.
WITHDRAWN, ADDED, AT_LEAST = -np.inf, np.inf, np.finfo(float).max


def blank_history(index: Ints, observed: Floats | float) -> Records:
    """Records with no verdicts."""
    records = np.full((len(index), 1 + len(COLUMNS)), np.nan).view(HISTORY).ravel()
    records["index"], records["observed"] = index, observed
    return records


def standing(index: Ints, observed: Floats) -> tuple[Ints | slice, Floats]:
    """One record per bin, in time order, and its value. The first that has data stands.

    >>> standing(np.array([7, 7, 7, 8, 8, 8]), np.array([2, ADDED, 3, 4, WITHDRAWN, 5]))
    (array([0, 5]), array([5., 5.]))
    """
    if (index[1:] > index[:-1]).all() and not (observed == WITHDRAWN).any():
        return slice(None), observed
    order = np.argsort(index, kind="stable")
    index, observed = index[order], observed[order]
    is_first = np.diff(index, prepend=index[0] - 1) > 0
    bins, revision = is_first.cumsum() - 1, (observed == WITHDRAWN).cumsum()
    is_current = revision == revision[np.roll(is_first, -1)][bins]
    before = np.roll(observed, 1)
    is_mark = (observed == WITHDRAWN) | (observed >= AT_LEAST)
    is_operand = (before >= AT_LEAST) & is_current
    own = np.where(is_mark | is_operand, np.nan, observed)
    chosen = np.lexsort((np.isnan(own), is_mark, ~is_current, bins))[is_first]
    values = own[chosen]
    values[bins[is_operand]] = np.nan_to_num(values[bins[is_operand]])
    for mark, join in ((ADDED, np.add), (AT_LEAST, np.maximum)):
        marked = is_operand & (before == mark)
        join.at(values, bins[marked], observed[marked])
    return order[chosen], values


def merge_history(written: Records) -> Records:
    chosen, observed = standing(written["index"], written["observed"])
    merged = written[chosen].copy()
    merged["observed"] = observed
    return merged


def thin(history: Records, most: int) -> Records:
    """At most so many bins: from each stretch its lowest, its highest and its highest score.

    >>> history = np.zeros(1000, HISTORY)
    >>> history["index"], history["observed"][617] = np.arange(1000), 9
    >>> len(thin(history, 30)) <= 30 and 617 in thin(history, 30)["index"]
    True
    """
    if len(history) <= most:
        return history
    stretch = np.arange(len(history)) * max((most - 1) // 3, 1) // len(history)
    firsts = np.flatnonzero(np.diff(stretch, prepend=-1))
    keys = -history["score"], -history["observed"], history["observed"]
    picked = [np.lexsort((key, stretch))[firsts] for key in keys]
    kept: Records = history[np.unique(np.concatenate([*picked, [len(history) - 1]]))[-most:]]
    return kept
