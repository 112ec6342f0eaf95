"""A stream's past bins and their verdicts."""

import numpy as np

from tocsin_detectors.arrays import Records

VERDICT_COLUMNS = ("expected", "lower", "upper", "score")
HISTORY = np.dtype([("index", "<i8"), *((name, "<f8") for name in ("observed", *VERDICT_COLUMNS))])


def merge_history(written: Records) -> Records:
    """One record per bin, in time order. Of those written for a bin, the first with data stands."""
    ordered = written[np.lexsort((np.isnan(written["observed"]), written["index"]))]
    merged: Records = ordered[np.diff(ordered["index"], prepend=ordered["index"][:1] - 1) > 0]
    return merged
