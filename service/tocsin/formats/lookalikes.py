"""Names that are probably one name typed two ways. They stay apart, but not silently."""

import unicodedata
from collections.abc import Sequence

from tocsin.formats.quoting import quote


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
