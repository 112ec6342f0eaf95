"""A stream's past bins and their verdicts."""

import numpy as np

from tocsin_detectors.arrays import Floats, Ints, Records

VERDICT_COLUMNS = ("expected", "lower", "upper", "score")
# The last two are kept if a detector's verdicts have them.
JUDGED_COLUMNS = (*VERDICT_COLUMNS, "p_value", "gamma")
COLUMNS = ("observed", *JUDGED_COLUMNS, "of")  # For a ratio, what is observed is the share.
HISTORY = np.dtype([("index", "<i8"), *((name, "<f8") for name in COLUMNS)])
# In place of what was observed, it cancels the earlier records of its bin. Another follows it.
WITHDRAWN = -np.inf


def standing(index: Ints, observed: Floats) -> Ints | slice:
    """One record per bin, in time order. Of those written for a bin, the first with data stands."""
    if (index[1:] > index[:-1]).all():
        return slice(None)
    withdrawals, order = observed == WITHDRAWN, np.argsort(index, kind="stable")
    revision = np.empty(len(index), np.int64)
    revision[order] = withdrawals[order].cumsum()
    order = np.lexsort((np.isnan(observed), withdrawals, -revision, index))
    chosen: Ints = order[np.diff(index[order], prepend=index.min() - 1) > 0]
    return chosen


def merge_history(written: Records) -> Records:
    return written[standing(written["index"], written["observed"])]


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
