"""Packets and bytes, spread evenly over the bins that each flow lasted."""

import numpy as np

from tocsin_detectors.arrays import Floats, Ints, Records
from tocsin_detectors.grid import Grid

VOLUMES = ("packets", "bytes")
# From bin `index` on, each bin carries so much more, and so many more flows are under way.
STEP = np.dtype([("index", "<i8"), ("open", "<i8"), *((name, "<f8") for name in VOLUMES)])
_LONGEST = 10_000  # bins. A flow that claims to be longer is spread over so many.


def with_flows(steps: Records, flows: Records, grid: Grid) -> Records:
    start = flows["start"].copy()
    length = flows["length"].clip(1, _LONGEST * grid.width)
    first, last = grid.index(start), grid.index(start + length - 1)
    head = np.minimum(grid.start(first + 1) - start, length) / length
    tail = np.where(last > first, start + length - grid.start(last), 0) / length
    between = np.where(last > first + 1, (1 - head - tail) / np.maximum(last - first - 1, 1), 0)
    new = np.empty(4 * len(flows), STEP)
    new["index"] = np.concatenate([first, first + 1, last, last + 1])
    new["open"] = np.repeat([1, 0, 0, -1], len(flows))
    shares = np.concatenate([head, between - head, tail - between, -tail]).reshape(4, -1)
    for name in VOLUMES:
        new[name] = (shares * flows[name]).ravel()
    return joined(np.concatenate([steps, new]))


def joined(steps: Records) -> Records:
    """One step for each bin, in order."""
    bins, places = np.unique(steps["index"], return_inverse=True)
    merged = np.empty(len(bins), STEP)
    merged["index"] = bins
    for name in ("open", *VOLUMES):
        merged[name] = np.bincount(places, steps[name])
    return merged


def close_before(steps: Records, stop: int) -> tuple[Ints, dict[str, Floats], Records]:
    """The earlier bins in which any flow was under way, their volumes, and the steps left."""
    closed, rest = np.split(steps, [steps["index"].searchsorted(stop)])
    is_open = closed["open"].cumsum() > 0
    lengths = np.diff(closed["index"], append=stop) * is_open
    places = np.arange(len(closed)).repeat(lengths)
    index = closed["index"][places] + np.arange(len(places)) - (lengths.cumsum() - lengths)[places]
    volumes = {name: closed[name].cumsum()[places].round().clip(0) for name in VOLUMES}
    if is_open[-1:].any():
        carried = stop, closed["open"].sum(), *(closed[name].sum() for name in VOLUMES)
        rest = np.concatenate([np.array([carried], STEP), rest])
    return index, volumes, rest
