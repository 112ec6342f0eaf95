"""Local times to UTC, through the hour that a zone skips and the hour that it repeats."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from tocsin.domain.times import format_time
from tocsin.formats.cells.times import Times
from tocsin.formats.rows.link_keys import Keys
from tocsin_detectors.arrays import Bools, Ints
from tocsin_detectors.durations import DAY
from tocsin_detectors.zones import from_wall, to_wall


def resolve_local(
    times: Times, streams: Sequence[Hashable], keys: Keys | None, zone: str, notes: list[str]
) -> Times:
    walls, local = times.time, times.local
    if not local.any():
        return times
    notes.append(f"times with no offset are in {zone}")
    first, second = from_wall(walls, zone), from_wall(walls, zone, second_pass=True)
    resolved = np.where(local, first, walls)
    causes = dict(times.causes)
    exists = to_wall(first, zone) == walls
    # A bare date means the start of its day, also where the clocks skip midnight.
    if (walls[local] % DAY).any():
        for at in np.flatnonzero(local & ~exists).tolist():
            shown = format_time(walls[at]).removesuffix("Z")
            causes[at] = f"the clocks of {zone} skip the time {shown}: check the time zone"

    repeated = np.flatnonzero(local & exists & (first != second)).tolist()
    if repeated:
        steps = np.diff(walls[local])
        newest_first = (steps < 0).sum() > (steps > 0).sum()
        nights: defaultdict[tuple[Hashable, int], list[int]] = defaultdict(list)
        for at in reversed(repeated) if newest_first else repeated:
            nights[streams[at], walls[at] // DAY].append(at)
        for night in nights.values():
            for positions in _runs(night, walls, keys):
                later = np.array(positions)[_in_second_pass(walls[positions])]
                resolved[later] = second[later]
        notes.append("times that the clocks show twice were told apart by the order of the rows")
    return Times(resolved, np.zeros_like(local), causes, times.form)


def _runs(night: list[int], walls: Ints, keys: Keys | None) -> list[list[int]]:
    """A network's rows go key by key, unless together they show where the clocks went back."""
    if keys is None or (np.diff(walls[night]) < 0).sum() == 1:
        return [night]
    by_key: defaultdict[bytes, list[int]] = defaultdict(list)
    for at in night:
        by_key[keys.links.keys[at].tobytes()].append(at)
    return list(by_key.values())


def _in_second_pass(walls: Ints) -> Bools:
    """Which of one stream's times in a repeated hour came after the clocks went back."""
    steps_back = np.flatnonzero(np.diff(walls) < 0)
    if len(steps_back) == 1:
        return np.arange(len(walls)) > int(steps_back[0])
    # Hourly or sorted rows never step back, so the later copies of each time go second.
    copies = Counter(walls.tolist())
    seen: Counter[int] = Counter()
    later = []
    for wall in walls.tolist():
        later.append(seen[wall] >= copies[wall] / 2)
        seen[wall] += 1
    return np.array(later)
