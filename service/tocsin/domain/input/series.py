"""A series of a monitoring system, whichever protocol brought it."""

import hashlib
import json
import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

from tocsin.domain.input.observations import MAX_NAME_BYTES

# A counter is cumulative, and a delta is the increment since the sample before.
Kind = Literal["gauge", "counter", "delta"]
Labels = tuple[tuple[str, str], ...]

METRIC_LABEL = "__name__"
_COUNTER_ENDINGS = ("_total", "_count", "_sum", "_bucket")
_BARE = re.compile(r"[\w:./-]+")
_DIGEST_BYTES = 6  # Two of 100,000 members of one sum collide once in 50,000 such sums.


class Series(NamedTuple):
    metric: str
    labels: Labels  # sorted, and with no empty value
    kind: Kind

    @classmethod
    def of(cls, metric: str, labels: Iterable[tuple[str, str]], kind: Kind) -> "Series":
        return cls(metric, tuple(sorted(pair for pair in labels if pair[1])), kind)

    def __str__(self) -> str:
        """As Prometheus prints it.

        >>> print(Series.of("up", [("job", "shop"), ("env", "live"), ("zone", "")], "gauge"))
        up{env="live", job="shop"}
        """
        pairs = ", ".join(f"{_word(key)}={_quoted(value)}" for key, value in self.labels)
        return _word(self.metric) + (f"{{{pairs}}}" if pairs else "")


def kind_by_name(metric: str) -> Kind:
    """For protocols that carry no type."""
    return "counter" if metric.endswith(_COUNTER_ENDINGS) else "gauge"


def digest_of(text: str) -> str:
    return hashlib.blake2b(text.encode(), digest_size=_DIGEST_BYTES).hexdigest()


def as_stream_name(text: str, most_bytes: int = MAX_NAME_BYTES) -> str:
    """Escaped where it is unprintable. If too long, it is cut short and ends with its digest."""
    if not text.isprintable():
        text = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
    if len(encoded := text.encode()) <= most_bytes:
        return text
    ending = f"...{digest_of(text)}"
    return encoded[: most_bytes - len(ending)].decode(errors="ignore") + ending


def _quoted(text: str) -> str:
    return json.encoder.encode_basestring(text)


def _word(text: str) -> str:
    return text if _BARE.fullmatch(text) else _quoted(text)
