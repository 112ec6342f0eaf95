"""Which rows a stream's detector takes, and how many nodes, edges and layers."""

import hashlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tocsin.domain.errors import InputError
from tocsin.domain.input.links import LAYER, SOURCE, TARGET, Links
from tocsin.domain.settings.streams import Settings
from tocsin_detectors.arrays import Bools, Ints
from tocsin_detectors.durations import HOUR
from tocsin_detectors.network_contract import NetworkDetector
from tocsin_detectors.traffic import NONE

FEATURE, WITH_OF = 8, 16
# By which of source (1), target (2), via (4), layer (8) and of (16) a row has: its kind, and how
# to say it.
_KINDS = {
    0: ("plain", "one number and no node"),
    1: ("source total", "a source alone"),
    2: ("target total", "a target alone"),
    3: ("edge", "a source and a target"),
    4: ("via total", "a via"),
    FEATURE: ("feature", "named values"),
    11: ("layered edge", "a source, a target and a layer"),
    WITH_OF: ("ratio", "a count with `of`"),
}
# Odd multipliers that keep an edge's hash apart from its reverse's.
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0, 0x165667B19E3779F9], np.uint64)


def kinds_of(links: Links | None, size: int) -> Ints:
    if links is None:
        return np.zeros(size, np.int64)
    kinds: Ints = (links.keys != NONE) @ np.array([1, 2, 4, 8])
    return kinds


def unwanted_rows(settings: Settings, kinds: Ints, inside: Bools) -> Iterator[tuple[Bools, str]]:
    """Those of the rows `inside` that the stream cannot take, and why."""
    method = settings.method
    scalar = "feature" if settings.is_sum else "ratio" if settings.is_ratio else "plain"
    wanted = method.row_kinds if isinstance(method, NetworkDetector) else {scalar}
    wanted = {"edge", "layered edge"} if settings.sums_edges else wanted
    stream = (
        f"a stream of {settings.detector}" + f" with combine: {settings.combine}" * settings.is_sum
    )
    takes = ", or ".join(phrase for kind, phrase in _KINDS.values() if kind in wanted)
    for code in np.unique(kinds[inside]).tolist():
        kind, phrase = _KINDS[code]
        if kind not in wanted:
            cause = f"the row has {phrase}, and {stream} takes {takes}"
            yield inside & (kinds == code), cause


def distinct(links: Links) -> dict[str, NDArray[np.uint64]]:
    """A hash of each different node, edge and layer."""
    digests = b"".join(hashlib.blake2b(x.encode(), digest_size=8).digest() for x in links.names)
    hashes = np.frombuffer(digests + bytes(8), "<u8")[links.keys]
    named = links.keys != NONE
    edges = hashes[named[:, SOURCE] & named[:, TARGET]]
    return {
        "nodes": np.unique(hashes[:, :LAYER][named[:, :LAYER]]),
        "edges": np.unique((edges * _MIXERS).sum(axis=1, dtype=np.uint64)),
        "layers": np.unique(hashes[named[:, LAYER], LAYER]),
    }


def eras_of(settings: Settings, times: Ints) -> Ints:
    """Capacity is counted afresh in each span of one window, as nodes come and go.

    A sum has no model of its names, so only those of one hour count.
    """
    if settings.is_sum and not settings.is_network:
        return times // HOUR
    return settings.grid.index(times) // settings.window


def over_capacity(name: str, settings: Settings, what: str) -> InputError:
    most, is_flat = getattr(settings.capacity, what), not settings.sums_edges
    things = "features" if settings.has_features and is_flat else what
    return InputError(
        f"stream {name!r} would have over {most:,} {things}, "
        f"which is the most that {settings.detector} takes: split it into several streams"
    )


def check_capacity(name: str, settings: Settings, times: Ints, links: Links) -> None:
    """Refuse readings, in time order, that are too many for their stream even on their own."""
    turns = np.flatnonzero(np.diff(eras_of(settings, times))) + 1
    for start, stop in zip((0, *turns), (*turns, len(times)), strict=True):
        for what, found in distinct(links[start:stop]).items():
            if len(found) > getattr(settings.capacity, what):
                raise over_capacity(name, settings, what)
