"""What the reader of a file should know about its times and its names."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from tocsin.domain.input.observations import Observations
from tocsin.formats.files.hints import Needs
from tocsin.formats.files.spacing import find_interval
from tocsin.formats.quoting import quote
from tocsin_detectors.durations import format_duration


def note_repeats(found: Observations, notes: list[str]) -> None:
    columns = [found.stream, found.time, found.offset]
    if found.links is not None:
        columns += list(found.links.keys.T)
    order = np.lexsort(columns[::-1])
    rows = np.unique(found.row[order][1:][~np.diff(np.stack(columns)[:, order]).any(axis=0)])
    if len(rows):
        others = f" and {len(rows) - 1:,} more repeat" if len(rows) > 1 else " repeats"
        key = "feature" if "vector" in found.shapes else "edge or node"
        what = "an earlier time" + ("" if found.links is None else f" of the same {key}")
        notes.append(f"row {rows[0]}{others} {what}; all are kept, and share a bin")


def suggest_interval(
    found: Observations, events: bool, needs: Needs, notes: list[str]
) -> str | None:
    if needs.interval:
        return format_duration(needs.interval)
    spacing = find_interval(found, events=events, fewest_bins=needs.fewest_bins)
    if spacing is None:
        return None
    width, even = spacing
    interval = format_duration(width)
    if found.offset.any():
        notes.append(f"bins are {interval} if each series runs up to the next; see --interval")
    elif not even and "edge" in found.shapes:
        bins = found.time // width * len(found.names) + found.stream
        sizes = np.unique(bins, return_counts=True)[1]
        notes.append(f"a bin of {interval} holds about {np.median(sizes):,.0f} rows of edges")
    elif not even:
        notes.append(f"the times are not evenly spaced; bins of {interval} would suit them")
    return interval


def note_lookalikes(names: Sequence[str], what: str, notes: list[str]) -> None:
    first: dict[str, str] = {}
    pairs = [
        (earlier, name)
        for name in names
        if (earlier := first.setdefault(_fold(name), name)) != name
    ]
    if pairs:
        others = f" (and {len(pairs) - 1:,} more)" if pairs[1:] else ""
        notes.append(
            f"{' and '.join(map(quote, pairs[0]))} look alike but are separate {what}{others}: "
            "if they are one, spell them the same"
        )


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
